import type { JsonObject } from '../../../../codec/is-object.js';
import { runToEnd } from '../../../../codec/steps.js';
import type { CallSink } from '../../../otlp/calls/call-list.js';
import { SpanBuffer, WAIT_MS } from '../../../otlp/calls/span-buffer.js';
import { MAX_EXPORTED_SPANS, SpanRows } from '../../../otlp/calls/span-rows.js';
import { JsonReader } from '../../../otlp/json-reader.js';
import { readSamples, type SpanSink } from '../../../otlp/samples.js';
import type { Rows } from '../../rows.js';

/** Turns the OTLP exports of a file into samples and calls. An export is taken to arrive when its last span has ended. */
export class TraceRecords {
  private readonly buffer = new SpanBuffer();
  private readonly samples: SpanSink;
  private readonly calls: CallSink;
  private now = 0;
  /** What is added to the times of the file, once they have gone back for good. */
  private offsetMs = 0;
  /** The time of the first export in the current run of those that lie well before `now`. */
  private behindSince: number | undefined;

  constructor(private readonly rows: Rows) {
    this.samples = {
      add({ subject, timeMs, valueMs, weight }) {
        const before = rows.samples;
        rows.add({ ...subject, timeMs, valueMs, weight });
        return rows.samples > before ? subject : undefined;
      },
      wantsExample: () => rows.wantsExample(),
      addExample: (traceId, path) => rows.addExample(traceId, path),
      reject: ({ message }) => rows.skip('a span has no duration', message),
      ignore: () => rows.ignored++,
    };
    this.calls = {
      add: ({ metric, labels }, call, timeMs, valueMs, weight) =>
        rows.addCall({ metric, labels, timeMs, valueMs, weight }, call),
    };
  }

  take(request: JsonObject): void {
    const { rows, buffer } = this;
    const spans = new SpanRows();
    const reader = JsonReader.of(Buffer.from(JSON.stringify(request)));
    const context = { routes: rows.routes, labels: rows.spanLabels, peers: buffer.peers };
    runToEnd(readSamples(reader, this.samples, context, spans));
    if (spans.isOverfull) rows.notes.add(`an export of over ${MAX_EXPORTED_SPANS} spans gives no calls`);
    if (spans.length === 0) return;
    this.advance(spans.latestMs);
    buffer.add(spans, this.now);
    buffer.release(this.now, this.calls);
  }

  end(): void {
    this.buffer.release(Infinity, this.calls);
  }

  /**
   * One sender with a slow clock must not set the time back. But if all exports lie behind for a while, as after a span
   * with a wrong date or where two files were joined, the time goes on from theirs.
   */
  private advance(timeMs: number): void {
    if (timeMs + this.offsetMs >= this.now - WAIT_MS) this.behindSince = undefined;
    else if (timeMs - (this.behindSince ??= timeMs) >= WAIT_MS) this.offsetMs = this.now - timeMs;
    this.now = Math.max(this.now, timeMs + this.offsetMs);
  }
}
