import type { RowShape } from '../../codec/row-plan.js';
import { MonitorLoader, type MonitorState } from '../../monitor/checkpoint.js';
import type { HistorySink } from '../../monitor/series/recording.js';
import type { Series } from '../../monitor/series/series.js';
import { readAnomalyV1 } from '../v1/anomaly.js';
import { HOLDS_FORMAT_1_AT, rowPartsV2 } from '../v2/rows.js';

/** The monitor's part of a `state` document of format 2, which does not say what its rows hold. */
export type MonitorStateV2 = Omit<MonitorState, 'shapes'> & { readonly settings: Parameters<typeof rowPartsV2>[0] };

/** Builds a monitor from a checkpoint of format 2. Its records are framed as they are today. */
export function loaderOfV2(history: HistorySink, state: MonitorStateV2): MonitorLoader {
  const specs = state.layouts.specs as readonly (readonly [number, Parameters<typeof rowPartsV2>[1]])[];
  const shapes = new Map(specs.map(([number, spec]) => [number, rowPartsV2(state.settings, spec)]));
  const starts = new Map([...shapes].map(([number, shape]) => [number, startsOfParts(shape)]));
  const finishRow = (row: Series, stored: Float64Array): void => {
    for (const bound of row.layout.rules) {
      if (!bound.beginWith) continue;
      const markAt = (starts.get(row.layout.number)?.get(`rule ${bound.rule.name}`) ?? NaN) + HOLDS_FORMAT_1_AT;
      if (stored[markAt] === 1) bound.beginWith(row, readAnomalyV1(stored.subarray(markAt + 1)));
    }
  };
  return new MonitorLoader(history, state, shapes, finishRow);
}

function startsOfParts(shape: RowShape): Map<string, number> {
  const starts = new Map<string, number>();
  let end = 0;
  for (const [name, fields] of shape) {
    starts.set(name, end);
    for (const [, length] of fields) end += length;
  }
  return starts;
}
