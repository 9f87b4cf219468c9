import { ByteWriter } from '../codec/bytes.js';
import { emptySpan, type Span } from '../history/span.js';
import type { HistoryKind } from '../history/head.js';
import type { Tracked } from '../monitor/tracked.js';
import { SECOND } from '../codec/units.js';
import type { Entry } from '../codec/entry.js';
import type { Shelf } from '../store/storage.js';
import { captureMemory, CheckpointCapture } from './capture.js';
import type { Machine } from './machine.js';
import { Pace } from './pace.js';

/** Bounds the replay after a crash, counted in samples; an entry and each of its series cost some too. */
const MAX_REPLAY_WORK = 8_000_000;
/** With very many series a checkpoint is itself much work, and waits until the replay would be about as long. */
const REPLAY_WORK_PER_SERIES = 80;
const WORK_PER_ENTRY = 30;
const WORK_PER_KEY = 6;

/** Saves a machine now and then, and knows where each part of its history is meanwhile. */
export class Checkpointer {
  private readonly memory = captureMemory();
  private position: number;
  private work = 0;
  /** Taken and not yet saved. After a failure it is tried again, since its history exists nowhere else in memory. */
  private unsaved: CheckpointCapture | undefined;
  private running: Promise<void> | undefined;

  constructor(
    private readonly machine: Machine,
    private readonly shelf: Shelf,
    private savedPosition: number,
    private triedAt: number,
  ) {
    this.position = savedPosition;
  }

  noteApplied(entries: readonly Entry[], position: number): void {
    this.position = position;
    for (const entry of entries) {
      this.work +=
        WORK_PER_ENTRY + ('batch' in entry ? entry.batch.values.length + WORK_PER_KEY * entry.batch.keys.length : 0);
    }
  }

  isDue(nowMs: number, intervalMs: number): boolean {
    if (this.running) return false;
    if (this.unsaved) return nowMs - this.triedAt >= SECOND;
    const maxWork = Math.max(MAX_REPLAY_WORK, REPLAY_WORK_PER_SERIES * this.machine.monitor.series.size);
    return this.work >= maxWork || nowMs - this.triedAt >= intervalMs;
  }

  save(nowMs: number): Promise<void> {
    this.triedAt = nowMs;
    return (this.running ??= this.write(nowMs).finally(() => (this.running = undefined)));
  }

  /** Saves everything up to now. */
  async flush(nowMs: number): Promise<void> {
    if (this.running ?? this.unsaved) await this.save(nowMs);
    if (this.position > this.savedPosition) await this.save(nowMs);
  }

  /** The stored form of a series' history as of this call, oldest first. It may reach beyond the span. */
  async readHistory(series: Tracked, kind: HistoryKind, span: Readonly<Span>): Promise<Uint8Array[]> {
    const { serial } = series;
    const fresh = new ByteWriter();
    series.trace?.writeUnsaved(kind, fresh, emptySpan());
    const captured = this.unsaved?.historyOf(kind, serial);
    const saved = await this.shelf.readHistory({ kind, serial, span, upTo: this.savedPosition });
    return [...saved, ...(captured ? [captured] : []), fresh.bytes];
  }

  private async write(nowMs: number): Promise<void> {
    if (!this.unsaved) this.work = 0;
    const capture = (this.unsaved ??= new CheckpointCapture(this.machine, this.position, nowMs, this.memory));
    for (const pace = new Pace(); capture.step(128);) if (pace.due) await pace.rest();
    await this.shelf.save(capture.seal());
    this.savedPosition = capture.position;
    this.unsaved = undefined;
  }
}
