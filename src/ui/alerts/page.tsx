import type { VNode } from 'preact';
import { useContext, useState } from 'preact/hooks';
import { type Alert, get, type Page, type Silence } from '../api.js';
import { useLoad, useTitle } from '../hooks.js';
import { Failure, Pager, Session } from '../parts.js';
import { LearningRules } from './learning.js';
import { AlertList } from './list.js';
import { Silences } from './silences.js';

interface ListingProps {
  title: string;
  path: string;
  state?: string;
  whenEmpty: string;
  onSilence?: (alert: Alert) => void;
}

function Listing({ title, path, state, whenEmpty, onSilence }: ListingProps): VNode {
  const [cursors, setCursors] = useState<string[]>([]);
  const query = { state, limit: 20, cursor: cursors.at(-1) };
  const { data, error } = useLoad(query, () => get<Page<'alerts', Alert>>(path, query));
  return (
    <section>
      <h2>
        {title} <span class="muted">{data?.total ? data.total.toLocaleString('en') : ''}</span>
      </h2>
      <Failure error={error} />
      {data?.alerts.length === 0 && !data.missingPartitions && <p class="card empty">{whenEmpty}</p>}
      <AlertList alerts={data?.alerts ?? []} onSilence={onSilence} />
      <Pager cursors={cursors} next={data?.next ?? null} onChange={setCursors} />
    </section>
  );
}

export function AlertsPage(): VNode {
  const mayEdit = useContext(Session).access.scopes.includes('admin');
  const [draft, setDraft] = useState<Silence['match']>();
  const onSilence = ({ metric, labels, rule }: Alert): void => setDraft({ metric, labels, rule });
  useTitle('Alerts');
  return (
    <>
      <h1>Alerts</h1>
      <LearningRules />
      <Listing
        title="Now"
        path="v1/alerts"
        whenEmpty="Nothing is pending or firing."
        onSilence={mayEdit ? onSilence : undefined}
      />
      <Silences draft={draft} />
      <Listing title="Past" path="v1/alerts/history" state="resolved" whenEmpty="No alert has ended yet." />
    </>
  );
}
