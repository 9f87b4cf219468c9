import type { VNode } from 'preact';
import { useContext, useState } from 'preact/hooks';
import { AlertList } from '../alerts/list.js';
import { type Alert, get, type Page, type Series } from '../api.js';
import { ago, latency, plural } from '../format.js';
import { useLoad, useTitle } from '../hooks.js';
import { Badge, CodeToCopy, Failure, Pager, SeriesName, Session } from '../parts.js';
import { Sparkline } from './sparkline.js';

const PAGE_SIZE = 30;
const MAX_ALERTS_SHOWN = 5;
const MAX_AVERAGES_SHOWN = 4;

function FirstSample(): VNode {
  const { access } = useContext(Session);
  const header = access.tokenRequired ? ' -H "Authorization: Bearer $LAGWATCH_TOKEN"' : '';
  const command = `curl ${new URL('v1/samples', location.href).href}${header} -d '{"metric":"checkout","value":42}'`;
  return (
    <section class="card">
      <h1>No samples yet</h1>
      <p class="muted">Send a response time in milliseconds, and it shows up here.</p>
      <CodeToCopy code={command} what="command" />
    </section>
  );
}

function SeriesTable({ series, averages, alerts }: { series: Series[]; averages: string[]; alerts: Alert[] }): VNode {
  const { nowMs } = useContext(Session);
  return (
    <table class="series">
      <thead>
        <tr>
          <th>Series</th>
          <th class="trend">Last 30 minutes</th>
          {[...averages, 'p95', 'Updated'].map((name) => (
            <th class="number" key={name}>
              {name}
            </th>
          ))}
        </tr>
      </thead>
      <tbody>
        {series.map((one) => (
          <tr key={one.id}>
            <th scope="row">
              <SeriesName {...one} /> {alerts.some((alert) => alert.seriesId === one.id) && <Badge state="firing" />}
              {one.stale && <Badge state="stale" />}
            </th>
            <td class="trend">
              <Sparkline series={one} />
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

function Headline({ firing }: { firing: Page<'alerts', Alert> }): VNode {
  if (firing.total === 0 && firing.missingPartitions) return <h1>Nothing is known to be firing</h1>;
  return (
    <h1 class={firing.total > 0 ? 'bad' : 'calm'}>
      <span aria-hidden="true">{firing.total > 0 ? '▲ ' : '✓ '}</span>
      {firing.total > 0 ? `${plural(firing.total, 'alert')} firing` : 'Nothing is firing'}
    </h1>
  );
}

export function OverviewPage(): VNode {
  const [search, setSearch] = useState('');
  const [sort, setSort] = useState('name');
  const [cursors, setCursors] = useState<string[]>([]);
  const query = { search, sort, cursor: cursors.at(-1), limit: PAGE_SIZE };
  const { data, error } = useLoad(query, async () => ({
    search,
    ...(await get<Page<'series', Series>>('v1/series', query)),
  }));
  const { data: firing, error: firingError } = useLoad('firing', () =>
    get<Page<'alerts', Alert>>('v1/alerts', { state: 'firing', limit: 200 }),
  );
  useTitle(firing?.total ? `${firing.total} firing` : 'Overview');
  if (!data || !firing) return <Failure error={error ?? firingError} />;
  if (data.total === 0 && data.search === '' && search === '' && firing.total === 0 && !data.missingPartitions)
    return <FirstSample />;

  const named = new Set(data.series.flatMap((one) => Object.keys(one.averages)).filter((name) => name !== 'mean'));
  const averages = [...[...named].slice(0, MAX_AVERAGES_SHOWN - 1), 'mean'];
  // The chosen order stays on offer while a search finds no series with that average.
  const signals = [...new Set([...averages, 'p95', sort])].filter((name) => !['name', 'count', 'age'].includes(name));
  const change = (set: (value: string) => void) => (event: Event) => {
    set((event.currentTarget as HTMLInputElement).value);
    setCursors([]);
  };
  return (
    <>
      <Failure error={error ?? firingError} />
      <section>
        <Headline firing={firing} />
        <AlertList alerts={firing.alerts.slice(0, MAX_ALERTS_SHOWN)} />
        {firing.total > MAX_ALERTS_SHOWN && (
          <p>
            <a href="#/alerts">See all {firing.total.toLocaleString('en')}</a>
          </p>
        )}
      </section>
      <section>
        <div class="toolbar">
          <h2>{plural(data.total, 'series', 'series')}</h2>
          <input
            type="search"
            aria-label="Search series"
            placeholder="Search metrics and labels"
            maxLength={200}
            value={search}
            onInput={change(setSearch)}
          />
          <select aria-label="Sort by" value={sort} onChange={change(setSort)}>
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
      </section>
    </>
  );
}
