// The examples of a series are history of the kind `samples`, so they are kept, copied and deleted with its samples.
// They are filed under a serial of their own, which puts those of all series together at the end of a segment. A query
// of examples therefore reads hardly any samples, and a query of samples no examples.
import type { ByteReader, ByteWriter } from '../codec/bytes.js';
import { bySlowest, type Example } from '../monitor/examples/example.js';

/** The serial of a series is always below this. */
const FIRST_EXAMPLES_SERIAL = 2 ** 31;

export function examplesSerialOf(seriesSerial: number): number {
  return FIRST_EXAMPLES_SERIAL + seriesSerial;
}

/** Returns the serial of the series whose samples or examples are filed under this one. */
export function seriesSerialOf(serial: number): number {
  return serial % FIRST_EXAMPLES_SERIAL;
}

/** An example as history has it. Its labels are those of its series, which a request knows as `group`. */
export interface StoredExample extends Omit<Example, 'labels' | 'hasFailed'> {
  readonly group: number;
}

export function writeExample(
  out: ByteWriter,
  { valueMs, traceId = '', path = '' }: Omit<StoredExample, 'group'>,
): void {
  out.decimal(valueMs);
  out.text(traceId);
  out.text(path);
}

/** Keeps the slowest of any number of stored examples, in bounded memory. */
export class SlowestExamples {
  private readonly examples: StoredExample[] = [];
  /** No example that is faster than this can be among the slowest any more. */
  private leastMs = 0;

  constructor(private readonly limit: number) {}

  /** @param source what `writeExample` wrote. */
  read(group: number, timeMs: number, source: ByteReader): void {
    const valueMs = source.decimal();
    if (valueMs < this.leastMs) return;
    const [traceId, path] = [source.text(), source.text()];
    this.examples.push({ group, timeMs, valueMs, ...(path && { path }), ...(traceId && { traceId }) });
    if (this.examples.length >= 2 * this.limit) this.leastMs = this.result()[this.limit - 1].valueMs;
  }

  /** Slowest first. */
  result(): StoredExample[] {
    this.examples.sort(bySlowest).splice(this.limit);
    return this.examples;
  }
}
