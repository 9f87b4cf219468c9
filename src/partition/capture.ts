import { ByteWriter } from '../codec/bytes.js';
import { emptySpan, type Span } from '../history/span.js';
import { HISTORY_KINDS, type HistoryKind } from '../history/head.js';
import type { RecordSet } from '../codec/record-set.js';
import { type RecordBatch, RecordBatchWriter, recordAt } from '../store/record-batch.js';
import type { Checkpoint } from '../store/storage.js';
import type { Machine, MachineState } from './machine.js';

/** Where the large parts of a checkpoint go. Using it again spares the cost of fresh pages, and of a copy to a worker. */
export function captureMemory(): Record<'series' | HistoryKind, ByteWriter> {
  const writer = (): ByteWriter => new ByteWriter(4096, true);
  return { series: writer(), samples: writer(), rollups: writer() };
}

/** A checkpoint of a machine as it is when this is made. The machine may go on while `step` collects the series. */
export class CheckpointCapture {
  readonly step: (count: number) => boolean;
  private readonly series: RecordBatchWriter;
  private readonly others: Omit<Checkpoint['documents'], 'series'>;
  private readonly history: Record<HistoryKind, { parcel: RecordBatchWriter; span: Span }>;

  constructor(
    machine: Machine,
    readonly position: number,
    private readonly at: number,
    memory = captureMemory(),
  ) {
    this.series = new RecordBatchWriter(memory.series);
    this.history = {
      samples: { parcel: new RecordBatchWriter(memory.samples), span: emptySpan() },
      rollups: { parcel: new RecordBatchWriter(memory.rollups), span: emptySpan() },
    };
    const capture = machine.monitor.capture(({ serial, trace }, write) => {
      this.series.add(serial, write);
      if (!trace) return;
      for (const kind of HISTORY_KINDS) {
        const { parcel, span } = this.history[kind];
        parcel.add(serial, (out) => trace.writeUnsaved(kind, out, span));
      }
      trace.markSaved();
    });
    for (const serial of capture.removed) this.series.addDeletion(serial);
    this.step = (count) => capture.step(count);

    const state = new RecordBatchWriter();
    state.addJson(0, { monitor: capture.state, dispatcher: machine.dispatcher.snapshot() } satisfies MachineState);
    this.others = {
      state: state.seal(),
      alerts: changesOf(machine.episodes),
      deliveries: changesOf(machine.outbox.records),
    };
  }

  /** The history that has left a series for this checkpoint. */
  historyOf(kind: HistoryKind, serial: number): Uint8Array | undefined {
    const { parcel } = this.history[kind];
    const index = parcel.serials.indexOf(serial);
    return index < 0 ? undefined : recordAt(parcel, index).slice();
  }

  /** Call once `step` has returned false. */
  seal(): Checkpoint {
    const { samples, rollups } = this.history;
    return {
      position: this.position,
      at: this.at,
      documents: { ...this.others, series: this.series.seal() },
      history: {
        samples: { parcel: samples.parcel.seal(), span: samples.span },
        rollups: { parcel: rollups.parcel.seal(), span: rollups.span },
      },
    };
  }
}

function changesOf<Item>(ledger: RecordSet<Item>): RecordBatch {
  const parcel = new RecordBatchWriter();
  for (const [serial, item] of ledger.takeChanges()) {
    if (item === undefined) parcel.addDeletion(serial);
    else parcel.addJson(serial, item);
  }
  return parcel.seal();
}
