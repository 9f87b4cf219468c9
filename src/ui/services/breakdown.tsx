import type { VNode } from 'preact';
import { plural } from '../../codec/plural.js';
import type { Labels } from '../../codec/series-key.js';
import type { Address } from '../address.js';
import { type Breakdown, get, type Query } from '../api.js';
import { latency, share } from '../format.js';
import { useLoad } from '../hooks.js';
import { CsvButton, Failure, ListingHead } from '../parts.js';
import type { Timeline } from './timeline.js';
import { LABEL_PREFIX, labelParameters, type View } from './view.js';

const MAX_ROWS = 20;
const USUAL_FIRST = ['host', 'instance', 'pod', 'route'];
const COLUMNS = ['Requests', 'Failures', 'p50', 'p95', 'p99'];

function firstChoice(names: readonly string[]): string | undefined {
  return USUAL_FIRST.find((name) => names.includes(name)) ?? names.find((name) => name !== 'status') ?? names.at(0);
}

interface Table extends Breakdown {
  by?: string;
  /** What was asked, without the limit. */
  query: Query;
}

/** Nothing is read for a range with no length, but the labels are named. */
export async function loadLabelNames(path: string): Promise<string[]> {
  return (await get<Breakdown>(`${path}/breakdown`, { from: 0, to: 0 })).labelNames;
}

/** The table's own label does not narrow it, so that the chosen row stands among the others. */
async function loadTable({ path, range, stretch, labels }: View, source: string, chosen?: string): Promise<Table> {
  const by = chosen ?? firstChoice(await loadLabelNames(path));
  const others = Object.fromEntries(Object.entries(labels).filter(([name]) => name !== by));
  const query = { ...(stretch ?? range), ...labelParameters(others), source, by };
  const table = await get<Breakdown>(`${path}/breakdown`, { ...query, limit: MAX_ROWS });
  const isListed = (name: string): boolean => table.rows.some((row) => row.labels[name] === labels[name]);
  if (by === undefined || !Object.hasOwn(labels, by) || table.total <= MAX_ROWS || isListed(by))
    return { ...table, by, query };
  const own = await get<Breakdown>(`${path}/breakdown`, { ...query, ...labelParameters(labels), limit: 1 });
  return { ...table, rows: [...table.rows, ...own.rows], by, query };
}

function Rows({ table, by, labels, address }: { table: Table; by: string; labels: Labels; address: Address }): VNode {
  const mostMs = Math.max(...table.rows.map(({ count, mean }) => count * mean), Number.MIN_VALUE);
  return (
    <tbody>
      {table.rows.map(({ labels: { [by]: value }, count, failed, mean, p50, p95, p99 }) => {
        const isChosen = labels[by] === value;
        const texts = [Math.round(count).toLocaleString('en'), share(failed / count), ...[p50, p95, p99].map(latency)];
        return (
          <tr key={value} class={isChosen ? 'chosen' : undefined}>
            <th scope="row">
              <a
                class="name whole-row"
                href={address.linkWith({ by, [LABEL_PREFIX + by]: isChosen ? undefined : value })}
                aria-current={isChosen}
              >
                <strong>{value || <span class="muted">none</span>}</strong>
              </a>
            </th>
            <td class="trend">
              <meter max={mostMs} value={count * mean} aria-label="Total time" />
            </td>
            {COLUMNS.map((name, i) => (
              <td class="number" data-name={name} key={name}>
                {texts[i]}
              </td>
            ))}
          </tr>
        );
      })}
    </tbody>
  );
}

interface BreakdownProps {
  view: View;
  source: Timeline['source'];
  address: Address;
}

/** The service by the values of one label. A click on a row narrows the page to it, and another widens it again. */
export function BreakdownTable({ view, source, address }: BreakdownProps): VNode {
  const chosen = address.query.get('by') ?? Object.keys(view.labels).at(-1);
  const { data: table, error } = useLoad([view, source, chosen], () => loadTable(view, source, chosen), 4000);
  const by = table?.by;
  if (!table || by === undefined) return <Failure error={error} />;
  const choose = (event: Event): void => address.go({ by: (event.currentTarget as HTMLSelectElement).value });
  return (
    <section aria-label="Breakdown">
      <div class="toolbar">
        <h2>By</h2>
        <select aria-label="Label to break down by" value={chosen ?? by} onChange={choose}>
          {[...new Set([...table.labelNames, by])].map((name) => (
            <option key={name}>{name}</option>
          ))}
        </select>
        <span class="muted hint">
          {view.stretch ? 'In the selected stretch. ' : ''}Click a row to narrow the page to it.
        </span>
        <CsvButton path={`${view.path}/breakdown`} query={{ ...table.query, limit: 10_000 }} name={view.metric} />
      </div>
      <Failure error={error} />
      <div class="card flush">
        <table class="listing">
          <ListingHead name={by} chart="Total time" figures={COLUMNS} />
          <Rows table={table} by={by} labels={view.labels} address={address} />
        </table>
        {table.total === 0 && <p class="empty">There are no samples here.</p>}
        {table.total > table.rows.length && (
          <p class="empty">and {plural(table.total - table.rows.length, 'more', 'more')}, with less total time</p>
        )}
      </div>
    </section>
  );
}
