import { type AveragesV1, readAveragesV1 } from './series.js';
import { signed, Source } from './source.js';

export interface ChunkV1 {
  readonly firstMs: number;
  /** The state of the averages before the first sample, unless they carry on from the chunk before. */
  readonly keyframe?: { readonly specs: object; readonly clockMs: number; readonly averages: AveragesV1 };
  forEachSample(visit: (timeMs: number, valueMs: number, weight: number) => void): void;
}

export interface RollupV1 extends Readonly<Record<'timeMs' | 'count' | 'sum' | 'min' | 'max', number>> {
  /** The first name is `mean`. A value that is not known is NaN. */
  readonly names: string[];
  readonly values: number[];
}

const [WHOLE, THOUSANDTHS, WEIGHTED] = [0, 1, 3];

/** One series' part of a segment of samples. */
export function* readChunksV1(bytes: Uint8Array): Generator<ChunkV1> {
  for (const source = new Source(bytes); !source.done;) {
    // The others are the count of samples and their span.
    const [, firstMs] = [source.uint(), source.uint(), source.uint(), source.uint()];
    const [keyframe, body] = [source.blob(), source.blob()];
    yield {
      firstMs,
      keyframe: keyframe.length > 0 ? readKeyframe(new Source(keyframe)) : undefined,
      forEachSample(visit) {
        for (let [samples, timeMs] = [new Source(body), firstMs]; !samples.done;) {
          const head = samples.uint();
          const form = head % 4;
          timeMs += signed((head - form) / 4);
          const valueMs =
            form === WHOLE ? samples.uint() : form === THOUSANDTHS ? samples.uint() / 1000 : samples.float();
          visit(timeMs, valueMs, form === WEIGHTED ? samples.float() : 1);
        }
      },
    };
  }
}

/** One series' part of a segment of rollups. A minute may stand more than once. */
export function* readRollupsV1(bytes: Uint8Array): Generator<RollupV1> {
  for (const source = new Source(bytes); !source.done;) {
    const timeMs = source.uint() * 60_000;
    const [count, sum, min, max] = source.floats(4);
    const names = source.text().split(',');
    yield { timeMs, count, sum, min, max, names, values: source.floats(names.length) };
  }
}

function readKeyframe(source: Source): ChunkV1['keyframe'] {
  const specs = JSON.parse(source.text()) as object;
  return { specs, clockMs: source.uint(), averages: readAveragesV1(source, Object.keys(specs).length) };
}
