import type { VNode } from 'preact';
import { useContext, useState } from 'preact/hooks';
import { plural } from '../../codec/plural.js';
import { seriesLink } from '../../notify/alert-page.js';
import type { Address } from '../address.js';
import { type Alert, get, type Page, type Series } from '../api.js';
import { FirstSample } from '../first-sample.js';
import { ago, latency } from '../format.js';
import { useLoad, useTitle } from '../hooks.js';
import { Badge, Failure, ListingHead, Pager, SeriesName, Session } from '../parts.js';
import { Trend } from './trend.js';

const PAGE_SIZE = 30;
const MAX_AVERAGES_SHOWN = 4;

function SeriesTable({ series, averages, alerts }: { series: Series[]; averages: string[]; alerts: Alert[] }): VNode {
  const { nowMs } = useContext(Session);
  return (
    <table class="listing">
      <ListingHead name="Series" chart="Last 30 minutes" figures={[...averages, 'p95', 'Updated']} />
      <tbody>
        {series.map((one) => (
          <tr key={one.id}>
            <th scope="row">
              <SeriesName {...one} href={seriesLink(one.id)} />{' '}
              {alerts.some((alert) => alert.seriesId === one.id) && <Badge state="firing" />}
              {one.stale && <Badge state="stale" />}
            </th>
            <td class="trend">
              <Trend series={one} />
            </td>
            {averages.map((name) => (
              <td class="number" data-name={name} key={name}>
                {latency(one.averages[name])}
              </td>
            ))}
            <td class="number" data-name="p95">
              {latency(one.percentiles.p95)}
            </td>
            <td class="number muted" data-name="updated">
              {ago(one.updatedAt, nowMs)}
            </td>
          </tr>
        ))}
      </tbody>
    </table>
  );
}

export function SeriesList({ address }: { address: Address }): VNode {
  const [search, sort] = [address.query.get('search') ?? '', address.query.get('sort') ?? 'name'];
  const [cursors, setCursors] = useState<string[]>([]);
  const query = { search, sort, cursor: cursors.at(-1), limit: PAGE_SIZE };
  const { data, error } = useLoad(query, async () => ({
    search,
    ...(await get<Page<'series', Series>>('v1/series', query)),
  }));
  const { data: firing, error: firingError } = useLoad('firing', () =>
    get<Page<'alerts', Alert>>('v1/alerts', { state: 'firing', limit: 200 }),
  );
  useTitle('Series');
  if (!data || !firing) return <Failure error={error ?? firingError} />;
  if (data.total === 0 && data.search + search === '' && !data.missingPartitions) return <FirstSample />;

  const named = new Set(data.series.flatMap((one) => Object.keys(one.averages)).filter((name) => name !== 'mean'));
  const averages = [...[...named].slice(0, MAX_AVERAGES_SHOWN - 1), 'mean'];
  // The chosen order stays on offer while a search finds no series with that average.
  const signals = [...new Set([...averages, 'p95', sort])].filter((name) => !['name', 'count', 'age'].includes(name));
  const change = (name: string) => (event: Event) => {
    address.amend({ [name]: (event.currentTarget as HTMLInputElement).value || undefined });
    setCursors([]);
  };
  return (
    <>
      <Failure error={error ?? firingError} />
      <div>
        <div class="toolbar">
          <h1>{plural(data.total, 'series', 'series')}</h1>
          <input
            type="search"
            aria-label="Search series"
            placeholder="Search metrics and labels"
            maxLength={200}
            value={search}
            onInput={change('search')}
          />
          <select aria-label="Sort by" value={sort} onChange={change('sort')}>
            <option value="name">By name</option>
            {signals.map((name) => (
              <option value={name} key={name}>
                Slowest {name}
              </option>
            ))}
            <option value="count">Most samples</option>
            <option value="age">Longest silent</option>
          </select>
        </div>
        <div class="card flush">
          {data.series.length > 0 ? (
            <SeriesTable series={data.series} averages={averages} alerts={firing.alerts} />
          ) : (
            <p class="empty">No series matches.</p>
          )}
        </div>
        <Pager cursors={cursors} next={data.next} onChange={setCursors} />
      </div>
    </>
  );
}
