import { matchesGlob, type Selector, selects } from '../codec/selector.js';
import type { Series } from '../monitor/series/series.js';
import { PERCENTILES, type PercentileName, type Percentiles, Sketch } from '../monitor/percentiles/sketch.js';
import { type SeriesView, seriesView } from '../monitor/views.js';
import type { Host } from './source.js';
import { Pace } from '../partition/pace.js';
import { type PagePart, pagePart, type PageRequest, type Rank } from './page.js';

export interface SeriesRequest extends Selector, PageRequest {
  /** Words that must all occur in the metric or the labels, in any case. */
  readonly search?: string;
  /** `name`, or largest first: `age`, `count` or a signal. */
  readonly sort?: string;
}

function measure(series: Series, name: string, nowMs: number): number | null | undefined {
  if (name === 'age') return -series.arrivedAt;
  if (name === 'count' || name === 'last') return series[name];
  if (name === 'mean') return series.averages.mean.value;
  if (Object.hasOwn(PERCENTILES, name)) return series.recent(nowMs).percentile(PERCENTILES[name as PercentileName]);
  return series.averages.find(name)?.value;
}

export function listSeries({ machine, nowMs }: Host, request: SeriesRequest): Promise<PagePart<SeriesView>> {
  const { search = '', sort = 'name' } = request;
  const words = search
    .toLowerCase()
    .split(/[\s=]+/)
    .filter(Boolean);
  const rankOf = (series: Series): Rank | undefined => {
    if (!selects(request, series)) return undefined;
    const text =
      words.length > 0 ? [series.metric, ...Object.entries(series.labels).flat()].join(' ').toLowerCase() : '';
    if (!words.every((word) => text.includes(word))) return undefined;
    return [sort === 'name' ? 0 : -(measure(series, sort, nowMs) ?? -Number.MAX_VALUE), series.key];
  };
  return pagePart(machine.monitor.series.values(), request, rankOf, (series) => seriesView(series, nowMs));
}

export function getSeries({ machine, nowMs }: Host, { id }: { id: string }): SeriesView | null {
  const series = machine.monitor.find(id);
  return series ? seriesView(series, nowMs) : null;
}

export async function changeSeries(
  host: Host,
  command: { type: 'remove' | 'reset'; id: string },
): Promise<true | null> {
  if (!host.machine.monitor.find(command.id)) return null;
  await host.command(command);
  return true;
}

export interface MetricView {
  metric: string;
  unit: 'ms';
  series: number;
  count: number;
  mean: number | null;
  min: number | null;
  max: number | null;
  percentiles: Percentiles;
}

export async function listMetrics(
  { machine, nowMs }: Host,
  request: PageRequest & { readonly name?: string; readonly glob?: string },
): Promise<PagePart<MetricView>> {
  const { name, glob = '*' } = request;
  const pace = new Pace();
  const members = new Map<string, Series[]>();
  await pace.each(machine.monitor.series.values(), (series) => {
    const { metric } = series;
    if (name === undefined ? !matchesGlob(glob, metric) : metric !== name) return;
    if (!members.get(metric)?.push(series)) members.set(metric, [series]);
  });
  const page = await pagePart(
    members,
    request,
    ([metric]) => [0, metric],
    ([, series]) => series,
  );
  const items: PagePart<MetricView>['items'] = [];
  for (const { rank, item } of page.items) items.push({ rank, item: await merge(item, nowMs, pace) });
  return { items, total: page.total };
}

async function merge(members: readonly Series[], nowMs: number, pace: Pace): Promise<MetricView> {
  const sketch = new Sketch();
  let [count, sum, min, max] = [0, 0, Infinity, 0];
  await pace.each(members, (series) => {
    series.recent(nowMs, sketch);
    count += series.count;
    sum += series.averages.mean.sum;
    min = Math.min(min, series.min);
    max = Math.max(max, series.max);
  });
  const range = count === 0 ? { mean: null, min: null, max: null } : { mean: sum / count, min, max };
  return {
    metric: members[0].metric,
    unit: 'ms',
    series: members.length,
    count,
    ...range,
    percentiles: sketch.percentiles(),
  };
}
