import type { VNode } from 'preact';
import { useContext, useEffect, useRef, useState } from 'preact/hooks';
import uPlot from 'uplot';
import { latency } from '../format.js';
import { Session } from '../parts.js';
import { Legend } from './legend.js';
import { type Line, penOf } from './lines.js';
import { colour, drawBackdrop, drawLabels, type Overlays, type Stretch } from './overlays.js';

export interface ChartProps extends Overlays {
  readonly timesMs: number[];
  readonly lines: readonly Line[];
  readonly isLog: boolean;
  readonly onZoom: (range: Stretch | undefined) => void;
  readonly onThreshold: (valueMs: number) => void;
}

/** Pixels. An axis label this near the threshold's handle would be half covered. */
const HANDLE_REACH = 20;
/** Up to this many samples get a dot each; a lone one would otherwise not show at all. */
const MAX_DOTS = 60;

function seriesOf(line: Line, lines: readonly Line[]): uPlot.Series {
  const { tint, width, dash } = penOf(line, lines);
  return {
    stroke: colour(tint),
    width,
    dash: dash?.map((length) => length * devicePixelRatio),
    points: { show: (plot) => line.name === 'samples' && plot.data[0].length <= MAX_DOTS, size: 6, fill: colour(tint) },
  };
}

function optionsOf(
  current: () => ChartProps,
  onDrawn: (plot: uPlot) => void,
  onPoint: (index: number | undefined) => void,
): Omit<uPlot.Options, 'width' | 'height'> {
  const { lines, isLog } = current();
  const axis = {
    stroke: colour('muted'),
    font: `12px ${getComputedStyle(document.body).fontFamily}`,
    grid: { stroke: colour('line'), width: 1 },
    ticks: { show: false },
  };
  // The trial's threshold is left out of the range, which would otherwise shift under the pointer that drags it.
  const range = (_: uPlot, least: number | null, most: number | null): uPlot.Range.MinMax => {
    const top = Math.max(
      most ?? 1,
      0.001,
      ...current().levels.map(({ valueMs }) => Math.min(valueMs, 20 * (most ?? 1))),
    );
    return isLog
      ? uPlot.rangeLog(Math.min(least ?? 1, top / 2), top, 10, false)
      : [Math.min(0, least ?? 0), 1.15 * top];
  };
  const timeRange = (): uPlot.Range.MinMax => {
    const { timesMs } = current();
    const [first, last] = [timesMs[0], timesMs[timesMs.length - 1]];
    return first === last ? [first - 5000, last + 5000] : [first, last];
  };
  const clock = (_: uPlot, ticks: number[]): string[] => {
    const stepMs = ticks[1] - ticks[0];
    const day = stepMs > 3 * 3_600_000 ? ({ month: 'short', day: 'numeric' } as const) : undefined;
    const time =
      stepMs >= 86_400_000
        ? undefined
        : ({ hour: '2-digit', minute: '2-digit', second: stepMs < 60_000 ? '2-digit' : undefined } as const);
    return ticks.map((ms) =>
      new Date(ms).toLocaleString(undefined, {
        ...day,
        ...time,
        hourCycle: 'h23',
        fractionalSecondDigits: stepMs < 1000 ? 3 : undefined,
      }),
    );
  };
  const isUnderHandle = (plot: uPlot, valueMs: number): boolean => {
    const { trialThresholdMs } = current();
    if (trialThresholdMs === undefined) return false;
    return Math.abs(plot.valToPos(valueMs, 'y') - plot.valToPos(trialThresholdMs, 'y')) < HANDLE_REACH;
  };
  return {
    ms: 1,
    scales: {
      x: { range: timeRange },
      // eslint-disable-next-line @typescript-eslint/no-unsafe-enum-assignment -- uPlot's enum exists only in its types.
      y: { distr: isLog ? 3 : 1, range },
    },
    axes: [
      { ...axis, values: clock, space: 70, size: 32, grid: { show: false } },
      {
        ...axis,
        size: 64,
        values: (plot, ticks: (number | null)[]) =>
          ticks.map((ms) => (ms === null || isUnderHandle(plot, ms) ? null : latency(ms))),
      },
    ],
    series: [{}, ...lines.map((line) => seriesOf(line, lines))],
    legend: { show: false },
    cursor: {
      y: false,
      drag: { setScale: false },
      bind: { dblclick: () => () => (current().onZoom(undefined), null) },
    },
    hooks: {
      drawAxes: [(plot) => drawBackdrop(plot, current())],
      draw: [(plot) => drawLabels(plot, current()), onDrawn],
      setCursor: [(plot) => onPoint(plot.cursor.idx ?? undefined)],
      setSelect: [
        (plot) => {
          const { left, width } = plot.select;
          if (width > 4)
            current().onZoom([Math.floor(plot.posToVal(left, 'x')), Math.ceil(plot.posToVal(left + width, 'x'))]);
          plot.setSelect({ left: 0, top: 0, width: 0, height: 0 }, false);
        },
      ],
    },
  };
}

export function Chart(props: ChartProps): VNode {
  const { theme } = useContext(Session);
  const box = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot | undefined>(undefined);
  const latest = useRef(props);
  latest.current = props;
  const [thresholdTop, setThresholdTop] = useState(0);
  const [pointed, setPointed] = useState<number>();
  const [hidden, setHidden] = useState<string[]>([]);
  const { timesMs, lines, isLog, trialThresholdMs } = props;

  const placeThreshold = (drawn: uPlot): void => {
    const position = drawn.valToPos(latest.current.trialThresholdMs ?? 0, 'y');
    setThresholdTop(drawn.over.offsetTop + Math.min(drawn.over.offsetHeight, Math.max(0, position || 0)));
  };
  useEffect(() => {
    const element = box.current as HTMLElement;
    const size = (): { width: number; height: number } => ({
      width: element.clientWidth,
      height: element.clientWidth < 600 ? 260 : 340,
    });
    const created = (plot.current = new uPlot(
      { ...optionsOf(() => latest.current, placeThreshold, setPointed), ...size() },
      [],
      element,
    ));
    const resizing = new ResizeObserver(() =>
      requestAnimationFrame(() => created.width !== element.clientWidth && created.setSize(size())),
    );
    resizing.observe(element);
    return () => {
      resizing.disconnect();
      created.destroy();
    };
  }, [theme, isLog, lines.map(({ name }) => name).join()]);
  useEffect(() => {
    const drawable = ({ name, values }: Line): Line['values'] =>
      values.map((ms) => (ms === null || hidden.includes(name) || (isLog && ms <= 0) ? null : ms));
    plot.current?.setData([timesMs, ...lines.map(drawable)]);
  }, [props, theme, hidden]);

  const drag = (event: PointerEvent): void => {
    const handle = event.currentTarget as HTMLElement;
    if (event.type === 'pointerdown') handle.setPointerCapture(event.pointerId);
    if (!plot.current || !handle.hasPointerCapture(event.pointerId)) return;
    const valueMs = plot.current.posToVal(event.clientY - plot.current.over.getBoundingClientRect().top, 'y');
    if (valueMs > 0) props.onThreshold(Number(valueMs.toPrecision(2)));
  };
  return (
    <div class="chart">
      <div ref={box} role="img" aria-label="Response times and their averages over time" />
      <Legend
        lines={lines}
        timesMs={timesMs}
        index={Math.min(pointed ?? Infinity, timesMs.length - 1)}
        hidden={hidden}
        onToggle={(name) =>
          setHidden(hidden.includes(name) ? hidden.filter((other) => other !== name) : [...hidden, name])
        }
      />
      {trialThresholdMs !== undefined && (
        <div
          class="threshold"
          style={{ top: `${thresholdTop}px` }}
          onPointerDown={drag}
          onPointerMove={drag}
          aria-hidden="true"
        >
          <span>↕ {latency(trialThresholdMs)}</span>
        </div>
      )}
    </div>
  );
}
