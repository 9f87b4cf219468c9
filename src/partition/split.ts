import type { Transition } from '../monitor/alerts/alert.js';
import { ByteReader } from '../codec/bytes.js';
import { HISTORY_KINDS } from '../history/head.js';
import { readIdentity } from '../monitor/rules/rule-binder.js';
import { isLiteral } from '../codec/selector.js';
import { subjectOf } from '../codec/series-key.js';
import type { GroupState } from '../notify/group.js';
import type { WaitingDelivery } from '../notify/outbox.js';
import { documentsOf, mergeDocuments } from '../store/documents.js';
import { recordBatchOf, records } from '../store/record-batch.js';
import type { DirectoryReader } from '../store/sqlite/directory.js';
import type { Checkpoint, DocumentKind, Documents, Records, Segment } from '../store/storage.js';
import { CheckpointCapture } from './capture.js';
import { Machine, type MachineState } from './machine.js';

const NOWHERE = -1;

/** A single node's data, dealt out to partitions by metric. The directory is only read. */
export class Split {
  private readonly machine: Machine;
  /** What the log holds beyond the directory's last checkpoint. */
  private readonly latest: Checkpoint;
  private readonly whole: Documents;
  /** The partition of each series, by its serial. */
  private readonly places = new Map<number, number>();

  constructor(
    private readonly reader: DirectoryReader,
    private readonly partitions: readonly number[],
    private readonly partitionOf: (metric: string) => number,
    nowMs: number,
  ) {
    const stored = documentsOf((kind) => reader.documents(kind));
    this.machine = new Machine({ origin: reader.origin, sees: () => true }, (kind) => records(stored[kind]));
    for (const [, entries] of reader.commits()) for (const entry of entries) this.machine.apply(entry);
    const capture = new CheckpointCapture(this.machine, 0, nowMs);
    while (capture.step(1024));
    this.latest = capture.seal();
    this.whole = mergeDocuments([stored, this.latest.documents]);
    for (const [serial, bytes] of records(this.whole.series)) {
      const { role, key } = readIdentity(new ByteReader(bytes));
      this.places.set(serial, this.placeOf(subjectOf(key).metric, role === 'awaited'));
    }
  }

  get seriesCount(): number {
    return this.machine.monitor.series.size;
  }

  /** For each partition, all its documents and the last of its history. */
  get checkpoints(): Checkpoint[] {
    const { at, history } = this.latest;
    const [samples, rollups] = HISTORY_KINDS.map((kind) => this.deal({ kind, position: 0, at, ...history[kind] }));
    return this.partitions.map((partition) => ({
      position: 0,
      at,
      documents: documentsOf((kind) => this.documents(kind, partition)),
      history: { samples: samples[partition], rollups: rollups[partition] },
    }));
  }

  /** The history before that, oldest first. */
  get segments(): Iterable<Segment[]> {
    return this.dealAll(this.reader.segments());
  }

  private *dealAll(segments: Iterable<Segment>): Generator<Segment[]> {
    for (const segment of segments) yield this.deal(segment);
  }

  private deal(segment: Segment): Segment[] {
    const all = [...records(segment.parcel)];
    return this.partitions.map((partition) => ({
      ...segment,
      position: 0,
      parcel: recordBatchOf(all.filter(([serial]) => this.places.get(serial) === partition)),
    }));
  }

  /** No partition can wait for a glob, since another may get the metric that matches. */
  private placeOf(metric: string, isAwaited: boolean): number {
    return isAwaited && !isLiteral(metric) ? NOWHERE : this.partitionOf(metric);
  }

  private documents(kind: DocumentKind, partition: number): Records {
    const all = [...records(this.whole[kind])];
    switch (kind) {
      case 'series':
        return all.filter(([serial]) => this.places.get(serial) === partition);
      case 'alerts':
        return all.filter(([, bytes]) => this.partitionOf((parse(bytes) as Transition).metric) === partition);
      case 'deliveries':
        return all.filter(([, bytes]) => {
          // One that waits goes where its first alert goes, to stay ahead of that alert's next.
          const { state, alerts } = parse(bytes) as WaitingDelivery;
          return (state === 'waiting' ? this.partitionOf(alerts[0].metric) : 0) === partition;
        });
      case 'state': {
        const { monitor, dispatcher } = parse(all[0][1]) as MachineState;
        const groups = dispatcher.groups.map((group) => this.partOf(group, partition));
        return [[0, Buffer.from(JSON.stringify({ monitor, dispatcher: { ...dispatcher, groups } }))]];
      }
    }
  }

  private partOf(group: GroupState, partition: number): GroupState {
    const isHere = ({ metric, condition, seriesId }: Transition): boolean =>
      this.placeOf(metric, condition === 'noData' && seriesId === null) === partition;
    const queue = group.queue.filter(isHere);
    const ids = new Set([...this.machine.monitor.alerts().filter(isHere), ...queue].map(({ id }) => id));
    return { ...group, queue, told: group.told.filter((id) => ids.has(id)) };
  }
}

function parse(bytes: Uint8Array): unknown {
  return JSON.parse(Buffer.from(bytes).toString());
}
