import type { AverageSpecs } from '../monitor/averages/average-types.js';
import { Averages } from '../monitor/averages/average-set.js';
import { ByteReader, ByteWriter } from '../codec/bytes.js';

/** History stores no averages. It stores their state now and then, and a query runs the samples through it again. */
export interface Keyframe {
  readonly averages: Averages;
  clockMs: number;
}

export function writeKeyframe({ averages, clockMs }: Keyframe): Uint8Array {
  const out = new ByteWriter(384);
  out.text(JSON.stringify(averages.specs));
  out.uint(clockMs);
  averages.write(out);
  return out.bytes;
}

export function readKeyframe(bytes: Uint8Array): Keyframe {
  const source = new ByteReader(bytes);
  const averages = new Averages(JSON.parse(source.text()) as AverageSpecs);
  const clockMs = source.uint();
  averages.read(source);
  return { averages, clockMs };
}
