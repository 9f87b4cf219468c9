import FFT from 'fft.js';
import { demandOneOf } from './arguments.js';

export type ConvolutionMode = 'full' | 'same' | 'valid';

/** Below either size the direct sum is the quicker. */
const FFT_FROM_TAPS = 24;
const FFT_FROM_OUTPUTS = 256;

/** The part of a full convolution that a mode keeps, as `scipy.signal.convolve` defines it. */
export function trimToMode(
  full: Float64Array,
  signalLength: number,
  tapCount: number,
  mode: ConvolutionMode,
): Float64Array {
  demandOneOf(mode, 'mode', ['full', 'same', 'valid']);
  if (signalLength === 0) return new Float64Array(0);
  if (mode === 'full') return full;
  if (mode === 'valid') return full.subarray(Math.min(signalLength, tapCount) - 1, Math.max(signalLength, tapCount));
  const start = Math.floor((tapCount - 1) / 2);
  return full.subarray(start, start + signalLength);
}

/** Convolves signals with one set of taps. */
export class Convolver {
  private plan: { fft: FFT; spectrum: Float64Array } | undefined;

  constructor(private readonly taps: readonly number[]) {}

  /** The outputs that lie wholly over the input: one for each of its samples after the first M-1. */
  valid(input: Float64Array): Float64Array {
    const output = new Float64Array(input.length - this.taps.length + 1);
    if (this.taps.length >= FFT_FROM_TAPS && output.length >= FFT_FROM_OUTPUTS) this.overlapSave(input, output);
    else this.direct(input, output, 0, output.length);
    return output;
  }

  private direct(input: Float64Array, output: Float64Array, from: number, to: number): void {
    const taps = this.taps;
    const order = taps.length - 1;
    for (let n = from; n < to; n++) {
      let total = 0;
      for (let i = 0; i <= order; i++) total += taps[i] * input[n + order - i];
      output[n] = total;
    }
  }

  /** The taps are real, so one complex transform carries two blocks: one as its real part, one as its imaginary. */
  private overlapSave(input: Float64Array, output: Float64Array): void {
    const { fft, spectrum } = (this.plan ??= this.makePlan());
    const order = this.taps.length - 1;
    const hop = fft.size - order;
    const [time, frequency] = [new Float64Array(2 * fft.size), new Float64Array(2 * fft.size)];
    for (let start = 0; start < output.length; start += 2 * hop) {
      for (let part = 0; part < 2; part++) interleave(input, start + part * hop, time, part);
      fft.transform(frequency, time);
      multiply(frequency, spectrum);
      fft.inverseTransform(time, frequency);
      for (let part = 0; part < 2; part++) {
        const offset = start + part * hop;
        const count = Math.min(hop, output.length - offset);
        for (let i = 0; i < count; i++) output[offset + i] = time[2 * (order + i) + part];
      }
      // A transform smears one NaN or Infinity over both blocks, where it should spoil only M outputs.
      if (!Number.isFinite(time[0])) this.direct(input, output, start, Math.min(output.length, start + 2 * hop));
    }
  }

  private makePlan(): { fft: FFT; spectrum: Float64Array } {
    const fft = new FFT(Math.max(512, 2 ** Math.ceil(Math.log2(4 * this.taps.length))));
    const [time, spectrum] = [new Float64Array(2 * fft.size), new Float64Array(2 * fft.size)];
    interleave(Float64Array.from(this.taps), 0, time, 0);
    fft.transform(spectrum, time);
    return { fft, spectrum };
  }
}

/** Fills the real (0) or imaginary (1) part of a complex array, with zeros past the end of the source. */
function interleave(source: Float64Array, offset: number, complex: Float64Array, part: number): void {
  const count = Math.max(0, Math.min(complex.length / 2, source.length - offset));
  for (let i = 0; i < count; i++) complex[2 * i + part] = source[offset + i];
  for (let i = 2 * count + part; i < complex.length; i += 2) complex[i] = 0;
}

function multiply(target: Float64Array, factor: Float64Array): void {
  for (let i = 0; i < target.length; i += 2) {
    const re = target[i];
    const im = target[i + 1];
    target[i] = re * factor[i] - im * factor[i + 1];
    target[i + 1] = re * factor[i + 1] + im * factor[i];
  }
}
