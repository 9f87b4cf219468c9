import type { Call } from '../../../codec/call-key.js';
import type { Subject } from '../../../codec/series-key.js';
import { withLength } from '../../../codec/slabs.js';
import type { Intake } from '../../intake.js';

const CALLS_PER_STEP = 512;

/** Takes the time that a request spent in a call, with the timestamp and the weight of the request. */
export interface CallSink {
  add(request: Subject, call: Call, timeMs: number, valueMs: number, weight: number): void;
}

/** Keeps calls for an `Appender`, which may decode them twice. */
export class CallList implements CallSink {
  /** Each pair of a request's subject and a call, once. The numbers of a sample begin with the index of its pair. */
  private readonly pairs: { readonly request: Subject; readonly call: Call }[] = [];
  private readonly indexes = new Map<Subject, Map<Call, number>>();
  private numbers = new Float64Array(256);
  private length = 0;

  get isEmpty(): boolean {
    return this.length === 0;
  }

  add(request: Subject, call: Call, timeMs: number, valueMs: number, weight: number): void {
    let byCall = this.indexes.get(request);
    if (!byCall) this.indexes.set(request, (byCall = new Map<Call, number>()));
    let index = byCall.get(call);
    if (index === undefined) byCall.set(call, (index = this.pairs.push({ request, call }) - 1));
    const at = this.length;
    const numbers = (this.numbers = withLength(this.numbers, (this.length += 4)));
    numbers[at] = index;
    numbers[at + 1] = timeMs;
    numbers[at + 2] = valueMs;
    numbers[at + 3] = weight;
  }

  *decode(intake: Intake): Generator<void> {
    const { pairs, numbers } = this;
    const series: number[] = [];
    for (const { request, call } of pairs)
      if (series.push(intake.callSeries(request, call)) % CALLS_PER_STEP === 0) yield;
    for (let at = 0; at < this.length; at += 4)
      intake.addCall(series[numbers[at]], numbers[at + 1], numbers[at + 2], numbers[at + 3]);
  }
}
