import type { Transition } from '../monitor/alerts/alert.js';
import { RecordSet } from '../codec/record-set.js';
import { Monitor, type MonitorState } from '../monitor/monitor.js';
import type { MonitorSettings } from '../monitor/settings.js';
import { Dispatcher, type DispatcherState, type DispatchSettings } from '../notify/dispatcher.js';
import { type Delivery, Outbox, type Progress, type WaitingDelivery } from '../notify/outbox.js';
import type { Silence } from '../notify/silence.js';
import type { Entry } from '../codec/entry.js';
import type { DocumentKind, Records, Shelf } from '../store/storage.js';

const MAX_EPISODES = 100_000;

export interface Settings {
  readonly monitor: MonitorSettings;
  readonly dispatch: DispatchSettings;
}

/** Every input other than samples. These are stored, so their shapes are part of the format. */
export type Command =
  | { type: 'tick' }
  | { type: 'resume' }
  | { type: 'configure'; settings: Settings }
  | { type: 'remove' | 'reset' | 'unsilence'; id: string }
  | { type: 'silence'; silence: Silence }
  | { type: 'progress'; id: string; progress: Progress };

/** The one document of kind `state`. */
export interface MachineState {
  readonly monitor: MonitorState;
  readonly dispatcher: DispatcherState;
}

/** What an entry asks of the world outside. */
export interface Effects {
  readonly transitions: readonly Transition[];
  readonly deliveries: readonly WaitingDelivery[];
  /** Notifications that were pushed out of a full outbox. */
  readonly evicted: readonly Delivery[];
}

/** All the state of a partition, as a pure function of its log: monitor, alert history, dispatcher and outbox. */
export class Machine {
  readonly monitor: Monitor;
  readonly dispatcher: Dispatcher;
  readonly outbox: Outbox;
  /** Alerts that have resolved. */
  readonly episodes: RecordSet<Transition>;

  constructor(shelf: Pick<Shelf, 'origin' | 'sees'>, documents: (kind: DocumentKind) => Records) {
    const state = [...parse<MachineState>(documents('state'))].at(0)?.[1];
    const options = { durable: true, sees: (glob: string) => shelf.sees(glob) };
    this.monitor = new Monitor(options, state && { state: state.monitor, series: documents('series') });
    this.dispatcher = new Dispatcher(shelf.origin, () => this.monitor.alerts(), state?.dispatcher);
    this.outbox = new Outbox(parse(documents('deliveries')));
    this.episodes = new RecordSet(parse(documents('alerts')));
  }

  get dueAt(): number {
    return Math.min(this.monitor.dueAt, this.dispatcher.dueAt);
  }

  apply(entry: Entry): Effects | undefined {
    if (!('batch' in entry)) return this.conclude(this.obey(entry.command as Command, entry.at), entry.at);
    const transitions = this.monitor.apply(entry.batch, entry.at);
    return transitions.length === 0 ? undefined : this.conclude(transitions, entry.at);
  }

  private obey(command: Command, at: number): Transition[] {
    switch (command.type) {
      case 'tick':
        return this.monitor.tick(at);
      case 'configure': {
        const transitions = this.monitor.configure(command.settings.monitor, at);
        this.dispatcher.configure(command.settings.dispatch);
        return transitions;
      }
      case 'remove':
        return this.monitor.remove(command.id, at);
      case 'reset':
        return this.monitor.reset(command.id, at);
      case 'resume':
        this.monitor.resume(at);
        return [];
      case 'silence':
        this.dispatcher.addSilence(command.silence);
        return [];
      case 'unsilence':
        this.dispatcher.endSilence(command.id);
        return [];
      case 'progress':
        this.outbox.record(command.id, command.progress);
        return [];
    }
  }

  private conclude(transitions: readonly Transition[], at: number): Effects {
    for (const transition of transitions) {
      if (transition.state !== 'resolved') continue;
      const serial = this.episodes.add(transition);
      if (this.episodes.size > MAX_EPISODES) this.episodes.delete(serial - MAX_EPISODES);
    }
    const results = this.dispatcher.dispatch(transitions, at).map((notification) => this.outbox.add(notification));
    return {
      transitions,
      deliveries: results.flatMap(({ added }) => added ?? []),
      evicted: results.flatMap(({ evicted }) => evicted),
    };
  }
}

function* parse<Item>(records: Records): Generator<[number, Item]> {
  const decoder = new TextDecoder();
  for (const [serial, bytes] of records) yield [serial, JSON.parse(decoder.decode(bytes)) as Item];
}
