import uPlot from 'uplot';
import { latency } from '../format.js';
import { axisStyle, timeAxis } from './axes.js';
import { drawHeat, extentOf, type Heat } from './heat.js';
import { type Line, penOf } from './lines.js';
import { colour, drawBackdrop, drawLabels, type Overlays, type Stretch } from './overlays.js';

export interface ChartProps extends Overlays {
  /** What it shows, for those who cannot see it. */
  readonly label: string;
  readonly timesMs: number[];
  /** The end of the time axis, if that is after the last point. */
  readonly untilMs?: number;
  readonly lines: readonly Line[];
  /** Drawn under the lines, on a log scale. */
  readonly heat?: Heat;
  readonly isLog?: boolean;
  /** Each line is drawn on top of the sum of those that follow it. */
  readonly isStacked?: boolean;
  /** In pixels, on a wide screen. */
  readonly height: number;
  /** Writes a value. The default is for response times. */
  readonly format?: (value: number | null) => string;
  /** A stretch was dragged over. A double click gives undefined. */
  readonly onStretch?: (stretch: Stretch | undefined) => void;
  readonly onThreshold?: (valueMs: number) => void;
}

/** What the charts of one page have in common. */
export type Marks = Pick<ChartProps, 'episodes' | 'episodeName' | 'selection' | 'onStretch'>;

/** Pixels. An axis label this near the threshold's handle would be half covered. */
const HANDLE_REACH = 20;
/** Up to this many samples get a dot each. */
const MAX_DOTS = 60;

function seriesOf(line: Line, lines: readonly Line[]): uPlot.Series {
  const { tint, width, dash, fill } = penOf(line, lines);
  // A value with no neighbour makes no line, and so gets a dot, unless that would cover the sample's own.
  const mayDot = line.pen !== undefined || line.name === 'samples' || !lines.some(({ name }) => name === 'samples');
  const dotted = (plot: uPlot, series: number): number[] => {
    const values = [...plot.data[series]];
    const hasDots = line.name === 'samples' && values.length <= MAX_DOTS;
    const isAlone = (i: number): boolean => values[i - 1] == null && values[i + 1] == null;
    return [...values.keys()].filter((i) => mayDot && values[i] != null && (hasDots || isAlone(i)));
  };
  const size = line.name === 'samples' ? 6 : 4;
  return {
    stroke: colour(tint),
    fill: fill && colour(fill),
    width,
    dash: dash?.map((length) => length * devicePixelRatio),
    points: { show: false, filter: dotted, size, fill: colour(tint) },
  };
}

/** The trial's threshold is left out of the range, which would otherwise shift under the pointer that drags it. */
function valueRange({ levels = [], heat, isLog }: ChartProps, least: number, most: number): uPlot.Range.MinMax {
  if (heat) {
    const [low, high] = extentOf(heat);
    return [low / 1.5, 1.5 * high];
  }
  const top = Math.max(most, 0.001, ...levels.map(({ valueMs }) => Math.min(valueMs, 20 * most)));
  return isLog ? uPlot.rangeLog(Math.min(least, top / 2), top, 10, false) : [Math.min(0, least), 1.15 * top];
}

function timeRange({ timesMs, untilMs = 0 }: ChartProps): uPlot.Range.MinMax {
  const [first, last] = [timesMs[0], Math.max(untilMs, timesMs[timesMs.length - 1])];
  return first === last ? [first - 5000, last + 5000] : [first, last];
}

/** Round values on a log scale: 1, 2 and 5 of each decade, or fewer where it spans many. */
function logTicks(low: number, high: number): number[] {
  const ticks: number[] = [];
  const digits = high / low > 2000 ? [1] : high / low > 100 ? [1, 3] : [1, 2, 5];
  for (let decade = Math.floor(Math.log10(low)); 10 ** decade <= high; decade++) {
    ticks.push(...digits.map((digit) => digit * 10 ** decade));
  }
  return ticks.filter((tick) => tick >= low && tick <= high);
}

export function optionsOf(
  current: () => ChartProps,
  onDrawn: (plot: uPlot) => void,
  onPoint: (index: number | undefined) => void,
): Omit<uPlot.Options, 'width' | 'height'> {
  const { lines, heat, isLog = heat !== undefined, format = latency } = current();
  const isUnderHandle = (plot: uPlot, valueMs: number): boolean => {
    const { trialThresholdMs } = current();
    if (trialThresholdMs === undefined) return false;
    return Math.abs(plot.valToPos(valueMs, 'y') - plot.valToPos(trialThresholdMs, 'y')) < HANDLE_REACH;
  };
  const drawUnderLines = (plot: uPlot): void => {
    const props = current();
    if (props.heat) drawHeat(plot, props.heat);
    drawBackdrop(plot, props);
  };
  const select = (plot: uPlot): void => {
    const { left, width } = plot.select;
    const [fromMs, toMs] = [plot.posToVal(left, 'x'), plot.posToVal(left + width, 'x')];
    if (width > 4) current().onStretch?.([Math.floor(fromMs), Math.ceil(toMs)]);
    plot.setSelect({ left: 0, top: 0, width: 0, height: 0 }, false);
  };
  return {
    ms: 1,
    scales: {
      x: { range: () => timeRange(current()) },
      y: {
        // eslint-disable-next-line @typescript-eslint/no-unsafe-enum-assignment -- uPlot's enum exists only in its types.
        distr: isLog ? 3 : 1,
        range: (_, least: number | null, most: number | null) => valueRange(current(), least ?? 1, most ?? 1),
      },
    },
    axes: [
      timeAxis(),
      {
        ...axisStyle(),
        size: 64,
        ...(isLog && { splits: (_, __, low, high) => logTicks(low, high), filter: (_, ticks) => ticks }),
        values: (plot, ticks) => ticks.map((value) => (isUnderHandle(plot, value) ? null : format(value))),
      },
    ],
    series: [{}, ...lines.map((line) => seriesOf(line, lines))],
    legend: { show: false },
    cursor: {
      y: false,
      drag: { setScale: false, x: current().onStretch !== undefined },
      bind: { dblclick: () => () => (current().onStretch?.(undefined), null) },
    },
    hooks: {
      drawAxes: [drawUnderLines],
      draw: [(plot) => drawLabels(plot, current()), onDrawn],
      setCursor: [(plot) => onPoint(plot.cursor.idx ?? undefined)],
      setSelect: [select],
    },
  };
}
