import { loadConfig } from '../../src/config/load.js';
import { dispatchSettings, monitorSettings } from '../../src/config/settings.js';
import { type Batch, BatchBuilder, seriesHandle } from '../../src/codec/batch.js';
import { seriesKey } from '../../src/codec/series-key.js';
import { seriesView } from '../../src/monitor/views.js';
import { CheckpointCapture } from '../../src/partition/capture.js';
import { type Command, Machine } from '../../src/partition/machine.js';
import { records } from '../../src/store/record-batch.js';
import { DOCUMENT_KINDS } from '../../src/store/storage.js';
import { T0 } from './numbers.js';

export interface Sample {
  value: number;
  metric?: string;
  labels?: Record<string, string>;
  time?: number;
  weight?: number;
}

export function batchOf(samples: Sample[], nowMs = T0): Batch {
  const builder = new BatchBuilder();
  for (const { metric = 'api', labels = {}, time = nowMs, value, weight = 1 } of samples) {
    builder.add(seriesHandle(seriesKey({ metric, labels })), time, value, weight);
  }
  return builder.take();
}

export const configOf = (content: object) => loadConfig({ content, env: {} });

/** A partition's state machine, stepped through explicit times, with its checkpoints in memory. */
export class Bench {
  now = T0;
  transitions: any[] = [];
  notifications: any[] = [];
  private saved = new Map(DOCUMENT_KINDS.map((kind) => [kind, new Map<number, Uint8Array>()]));
  machine = this.load();

  constructor(config: object) {
    this.configure(config);
  }

  /** Each transition as `state value`, or with the reason if it did not recover. */
  get story(): string[] {
    return this.transitions.map(
      ({ state, current, reason }) => `${state} ${!reason || reason === 'recovered' ? current : reason}`,
    );
  }

  configure(content: object) {
    const config = configOf(content);
    return this.command({
      type: 'configure',
      settings: { monitor: monitorSettings(config), dispatch: dispatchSettings(config) },
    });
  }

  send(...samples: (number | Sample)[]) {
    const batch = batchOf(
      samples.map((sample) => (typeof sample === 'number' ? { value: sample } : sample)),
      this.now,
    );
    return this.apply({ at: this.now, batch });
  }

  /** Time passes with no tick. */
  wait(ms: number) {
    this.now += ms;
    return this;
  }

  pass(ms: number) {
    return this.wait(ms).command({ type: 'tick' });
  }

  /** Through JSON, as the log does it. */
  command(command: Command) {
    return this.apply({ at: this.now, command: JSON.parse(JSON.stringify(command)) });
  }

  views() {
    return [...this.machine.monitor.series.values()].map((series) => seriesView(series, this.now));
  }

  /** Begins a checkpoint, and returns what finishes it. */
  beginCheckpoint() {
    const capture = new CheckpointCapture(this.machine, 0, this.now);
    return () => {
      while (capture.step(1));
      const checkpoint = capture.seal();
      for (const [kind, saved] of this.saved) {
        for (const [serial, bytes] of records(checkpoint.documents[kind])) {
          if (bytes.length > 0) saved.set(serial, bytes);
          else saved.delete(serial);
        }
      }
      return checkpoint;
    };
  }

  restore() {
    this.machine = this.load();
    return this;
  }

  restart(downMs = 0) {
    this.beginCheckpoint()();
    return this.restore().wait(downMs).command({ type: 'resume' });
  }

  private load() {
    return new Machine({ origin: 'test', sees: () => true }, (kind) =>
      [...this.saved.get(kind)!].sort((a, b) => a[0] - b[0]),
    );
  }

  private apply(entry: Parameters<Machine['apply']>[0]) {
    const effects = this.machine.apply(entry);
    this.transitions.push(...(effects?.transitions ?? []));
    this.notifications.push(...(effects?.deliveries ?? []));
    return this;
  }
}
