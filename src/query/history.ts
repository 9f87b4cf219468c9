import type { AverageValues } from '../monitor/averages/average-set.js';
import { readChunks } from '../history/chunk.js';
import { chunksToReplay, Plotter } from '../history/plotter.js';
import { readRollups, type Rollup } from '../history/rollup.js';
import { emptySpan, overlaps, type Span, widen } from '../history/span.js';
import type { Labels } from '../codec/series-key.js';
import type { Tracked } from '../monitor/tracked.js';
import { DAY, formatTime, MINUTE, ROUND_STEPS } from '../codec/units.js';
import { TooMuch } from '../store/storage.js';
import type { Host } from './source.js';
import { Pace } from '../partition/pace.js';

export const MAX_POINTS = 10_000;
/** An automatic step goes to rollups rather than read more raw samples than this for each point it may return. */
const SAMPLES_PER_POINT = 3000;

export interface HistoryQuestion extends Span {
  readonly id: string;
  /** 0 for raw samples. Without it, the finest round step that gives at most `points`. */
  readonly stepMs?: number;
  readonly points: number;
}

export interface PointView {
  timestamp: string;
  count: number;
  value: number;
  min: number;
  max: number;
  averages: AverageValues;
}

export interface HistoryView {
  id: string;
  metric: string;
  labels: Labels;
  unit: 'ms';
  stepMs: number;
  points: PointView[];
}

export async function getHistory(host: Host, question: HistoryQuestion): Promise<HistoryView | null> {
  const series = host.machine.monitor.find(question.id);
  if (!series) return null;
  const span = { from: question.from, to: question.to };
  const pace = new Pace();
  const rollups = await rollupsIn(host, series, span, pace);
  const stepMs = question.stepMs ?? chooseStep(rollups, span, question.points);
  const plotter = new Plotter(span, stepMs);
  const checkSize = (): void => {
    if (plotter.size > MAX_POINTS) throw new TooMuch(`that is over ${MAX_POINTS} points; give a larger step, or none`);
  };

  let rawFrom = Infinity;
  if (stepMs === 0 || stepMs % MINUTE !== 0) {
    const chunks = (await host.checkpointer.readHistory(series, 'samples', span)).flatMap(readChunks);
    for (const chunk of chunksToReplay(chunks, span)) {
      rawFrom = Math.min(rawFrom, chunk.from);
      plotter.addChunk(chunk);
      checkSize();
      if (pace.due) await pace.rest();
    }
  }
  // Rollups also stand in for samples that retention has taken.
  for (const rollup of rollups)
    if (rollup.timeMs + MINUTE <= rawFrom && isCovered(rollup, span, stepMs)) plotter.addRollup(rollup);
  checkSize();

  const { id, metric, labels } = series;
  return { id, metric, labels, unit: 'ms', stepMs, points: plotter.result().map(pointView) };
}

/** A minute that the span only touches may have all its samples outside it, so a finer step leaves it out. */
function isCovered({ timeMs }: Rollup, span: Span, stepMs: number): boolean {
  return stepMs >= MINUTE || (timeMs >= span.from && timeMs + MINUTE - 1 <= span.to);
}

function spanOf({ timeMs }: Rollup): Span {
  return { from: timeMs, to: timeMs + MINUTE - 1 };
}

async function rollupsIn({ checkpointer }: Host, series: Tracked, span: Span, pace: Pace): Promise<Rollup[]> {
  const open = series.trace?.openRollup(series);
  const rollups: Rollup[][] = [];
  await pace.each(await checkpointer.readHistory(series, 'rollups', span), (bytes) => rollups.push(readRollups(bytes)));
  return [...rollups.flat(), ...(open ? [open] : [])].filter((rollup) => overlaps(spanOf(rollup), span));
}

function chooseStep(rollups: readonly Rollup[], span: Span, points: number): number {
  const filled = emptySpan();
  let samples = 0;
  for (const rollup of rollups) {
    widen(filled, spanOf(rollup));
    samples += rollup.count;
  }
  if (samples <= points) return 0;
  const lengthMs = Math.min(span.to, filled.to) - Math.max(span.from, filled.from);
  // Steps are aligned to the clock, so a range may begin and end in partial ones.
  const leastMs = Math.max(lengthMs / (points - 1), samples > points * SAMPLES_PER_POINT ? MINUTE : 0);
  return ROUND_STEPS.find((stepMs) => stepMs >= leastMs) ?? Math.ceil(leastMs / DAY) * DAY;
}

function pointView({ timeMs, count, sum, min, max, averages }: Rollup): PointView {
  return { timestamp: formatTime(timeMs), count, value: min === max ? min : sum / count, min, max, averages };
}
