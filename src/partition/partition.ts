import type { SeriesKey } from '../codec/series-key.js';
import { SECOND } from '../codec/units.js';
import { Notifier } from '../notify/notifier.js';
import type { Progress } from '../notify/outbox.js';
import type { Entry } from '../codec/entry.js';
import type { Shelf, Tenant } from '../store/storage.js';
import type { Admission } from './admission.js';
import { Checkpointer } from './checkpointer.js';
import type { Environment } from './environment.js';
import type { Host } from '../query/source.js';
import { logProgress, logTransitions } from './logging.js';
import { type Command, Machine, type Settings } from './machine.js';
import { answer, type Question } from '../query/queries.js';

const POLL_MS = 200;
/** The log notes the time at least this often, so that downtime can be told from silence. */
const HEARTBEAT_MS = 5 * SECOND;
/** A timer this late means that the process or the machine was asleep. */
const ASLEEP_MS = 10 * SECOND;
const DRAIN_MS = 3 * SECOND;

/** Runs a machine on a shelf: feeds it the log and the time, saves it, and delivers its notifications. */
export class Partition implements Tenant, Host {
  private readonly notifier: Notifier;
  /** False during the replay, whose transitions were logged the first time round. */
  private live = false;
  private delivering = false;
  /** The latest outcome of each delivery that is not in the log yet. */
  private readonly unrecorded = new Map<string, { progress: Progress; failed: boolean }>();
  private wasDown = true;
  private configuredWith: Settings | undefined;
  private beating: Promise<void> | undefined;
  private stopPolling: (() => void) | undefined;

  private constructor(
    readonly machine: Machine,
    readonly checkpointer: Checkpointer,
    private readonly shelf: Shelf,
    private readonly environment: Environment,
    private readonly admission: Admission,
  ) {
    this.notifier = new Notifier({
      clock: environment.clock,
      publicUrl: () => environment.publicUrl(),
      channel: (name) => environment.channel(name),
      isWaiting: (id) => machine.outbox.isWaiting(id),
      isOwner: () => shelf.held,
      report: (delivery, progress) => {
        logProgress(environment, delivery, progress);
        this.record(delivery.id, progress);
      },
    });
  }

  /** Restores the checkpoint and replays the log. `start` then sets it going. */
  static async recover(shelf: Shelf, environment: Environment, admission: Admission): Promise<Partition> {
    const { position, documents } = await shelf.load();
    const machine = new Machine(shelf, documents);
    const checkpointer = new Checkpointer(machine, shelf, position, environment.clock.now());
    const partition = new Partition(machine, checkpointer, shelf, environment, admission);
    await shelf.follow((entries, reached) => partition.apply(entries, reached));
    partition.live = true;
    await partition.beat();
    admission.monitors.add(machine.monitor);
    return partition;
  }

  get nowMs(): number {
    return this.environment.clock.now();
  }

  start(): void {
    this.delivering = true;
    for (const delivery of this.machine.outbox.waiting()) this.notifier.deliver(delivery);
    this.poll();
  }

  admit(keys: readonly SeriesKey[]): SeriesKey[] {
    return this.admission.admit(this.machine.monitor, keys, this.environment.maxSeries(), this.nowMs);
  }

  answer(question: unknown): Promise<unknown> {
    return answer(this, question as Question);
  }

  command(command: Command): Promise<void> {
    return this.shelf.append({ at: this.nowMs, command });
  }

  /** Puts the loaded config into the log, so that a replay changes settings at the same point. */
  async configure(): Promise<void> {
    const settings = this.environment.settings();
    if (settings === this.configuredWith) return;
    await this.command({ type: 'configure', settings });
    this.configuredWith = settings;
  }

  async close(): Promise<void> {
    this.stopPolling?.();
    this.admission.monitors.delete(this.machine.monitor);
    await this.beating;
    await this.notifier.stop(this.shelf.held ? DRAIN_MS : 0);
    this.delivering = false;
    if (!this.shelf.held) return;
    this.recordAgain();
    try {
      await this.command({ type: this.wasDown ? 'resume' : 'tick' });
      await this.checkpointer.flush(this.nowMs);
    } catch (error) {
      this.environment.log.warn(`no last checkpoint, so the next start replays the log: ${(error as Error).message}`);
    }
  }

  private apply(entries: readonly Entry[], position: number): void {
    const { monitor } = this.machine;
    for (const entry of entries) {
      // After an outage, samples may reach the log before the word that it is over. The missing heartbeats tell.
      if ('batch' in entry && entry.at - monitor.nowMs > ASLEEP_MS) monitor.resume(entry.at);
      const effects = this.machine.apply(entry);
      if ('batch' in entry) this.admission.arrived(entry.batch.keys);
      if (!effects || !this.live) continue;
      if (this.delivering) for (const delivery of effects.deliveries) this.notifier.deliver(delivery);
      for (const delivery of effects.evicted) logProgress(this.environment, delivery, delivery);
      logTransitions(this.environment, effects.transitions);
    }
    this.checkpointer.noteApplied(entries, position);
    if (this.delivering) this.checkpointIfDue();
  }

  /** An outcome that the log never got would be sent again after a restart, and perhaps after its own resolution. */
  private record(id: string, progress: Progress): void {
    const attempt = { progress, failed: false };
    this.unrecorded.set(id, attempt);
    this.command({ type: 'progress', id, progress }).then(
      () => this.unrecorded.get(id) === attempt && this.unrecorded.delete(id),
      () => (attempt.failed = true),
    );
  }

  private recordAgain(): void {
    for (const [id, { progress, failed }] of this.unrecorded) if (failed) this.record(id, progress);
  }

  private poll(): void {
    const plannedAt = this.nowMs + POLL_MS;
    this.stopPolling = this.environment.clock.after(POLL_MS, () => {
      if (this.nowMs - plannedAt > ASLEEP_MS || !this.shelf.listening) this.wasDown = true;
      this.beating ??= this.beat().finally(() => (this.beating = undefined));
      if (this.shelf.listening) this.recordAgain();
      this.checkpointIfDue();
      this.poll();
    });
  }

  /** Tells the machine the time when that matters, and a config that a reload could not get into the log. */
  private async beat(): Promise<void> {
    try {
      if (this.wasDown) {
        this.wasDown = false;
        await Promise.all([this.command({ type: 'resume' }), this.configure()]);
      } else if (this.configuredWith !== this.environment.settings()) {
        await this.configure();
      } else if (this.nowMs > this.machine.dueAt || this.nowMs - this.machine.monitor.nowMs >= HEARTBEAT_MS) {
        await this.command({ type: 'tick' });
      }
    } catch {
      this.wasDown = true;
    }
  }

  private checkpointIfDue(): void {
    const { nowMs, environment } = this;
    if (!this.checkpointer.isDue(nowMs, environment.checkpointIntervalMs())) return;
    this.checkpointer.save(nowMs).catch((error: unknown) => {
      environment.log.error(`a checkpoint failed and will be tried again: ${(error as Error).message}`);
    });
  }
}
