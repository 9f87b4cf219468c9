import type uPlot from 'uplot';
import { DAY, HOUR, MINUTE, SECOND } from '../../codec/units.js';
import { colour } from './overlays.js';

export function axisStyle(): uPlot.Axis {
  return {
    stroke: colour('muted'),
    font: `12px ${getComputedStyle(document.body).fontFamily}`,
    grid: { stroke: colour('line'), width: 1 },
    ticks: { show: false },
  };
}

export function timeAxis(): uPlot.Axis {
  return { ...axisStyle(), values: (_, ticks) => timeLabels(ticks), space: 70, size: 32, grid: { show: false } };
}

/** Only as much of each time as tells it from the next. */
function timeLabels(ticks: readonly number[]): string[] {
  const stepMs = ticks[1] - ticks[0];
  const day = stepMs > 3 * HOUR ? ({ month: 'short', day: 'numeric' } as const) : undefined;
  const second = stepMs < MINUTE ? '2-digit' : undefined;
  const time = stepMs >= DAY ? undefined : ({ hour: '2-digit', minute: '2-digit', second } as const);
  const fractionalSecondDigits = stepMs < SECOND ? 3 : undefined;
  return ticks.map((ms) =>
    new Date(ms).toLocaleString(undefined, { ...day, ...time, hourCycle: 'h23', fractionalSecondDigits }),
  );
}
