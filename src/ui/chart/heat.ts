import type uPlot from 'uplot';
import { colour, withinPlot } from './overlays.js';

/** A bin reaches from its upper bound down by this factor. */
const BIN_FACTOR = 2 ** (1 / 4);
/** A bin with a single sample still shows. */
const LEAST_OPACITY = 0.1;

/** How many samples each step has in each bin. */
export interface Heat {
  readonly stepMs: number;
  readonly columns: readonly { readonly timeMs: number; readonly bins: readonly (readonly number[])[] }[];
}

/** The lowest and the highest response time that has a bin, leaving out 0. */
export function extentOf({ columns }: Heat): [number, number] {
  let [low, high] = [Infinity, 0];
  for (const [upToMs] of columns.flatMap(({ bins }) => bins)) {
    if (upToMs > 0) [low, high] = [Math.min(low, upToMs / BIN_FACTOR), Math.max(high, upToMs)];
  }
  return high > 0 ? [low, high] : [0.1, 1];
}

export function drawHeat(plot: uPlot, heat: Heat): void {
  const { ctx } = plot;
  const floorMs = extentOf(heat)[0] * BIN_FACTOR;
  const most = heat.columns.flatMap(({ bins }) => bins).reduce((most, [, count]) => Math.max(most, count), 0);
  const pixel = (value: number, scale: string): number => Math.round(plot.valToPos(value, scale, true));
  withinPlot(plot, () => {
    ctx.fillStyle = colour('accent');
    for (const { timeMs, bins } of heat.columns) {
      const [left, right] = [pixel(timeMs, 'x'), pixel(timeMs + heat.stepMs, 'x')];
      for (const [upToMs, count] of bins) {
        // A bound has three digits, and so would leave a seam if it were not put back on its bin.
        const topMs = BIN_FACTOR ** Math.round(Math.log(Math.max(floorMs, upToMs)) / Math.log(BIN_FACTOR));
        const [top, bottom] = [pixel(topMs, 'y'), pixel(topMs / BIN_FACTOR, 'y')];
        ctx.globalAlpha = LEAST_OPACITY + (1 - LEAST_OPACITY) * Math.sqrt(count / most);
        ctx.fillRect(left, top, Math.max(1, right - left), Math.max(1, bottom - top));
      }
    }
  });
}
