import type { VNode } from 'preact';
import { HOUR, MINUTE } from '../codec/units.js';
import { type Delivery, get, type Page, type Status } from './api.js';
import { ago } from './format.js';
import { useHasGaps } from './gaps.js';
import { useLoad } from './hooks.js';

const MAX_SLOW_CLOCKS = 3;

/** The newest delivery that is in trouble: still being retried, or given up within the hour. */
async function troubledDelivery(): Promise<Delivery | undefined> {
  const list = async (state: string): Promise<Delivery[]> =>
    (await get<Page<'notifications', Delivery>>('v1/notifications', { state, limit: state === 'waiting' ? 200 : 1 }))
      .notifications;
  const [waiting, failed] = await Promise.all([list('waiting'), list('failed')]);
  return [...waiting, ...failed].find((delivery) => delivery.error);
}

export function Banners({ status }: { status: Status }): VNode {
  const { data: delivery } = useLoad('trouble', troubledDelivery, 4000);
  const hasGaps = useHasGaps();
  const nowMs = Date.parse(status.now);
  const { lastRejection } = status.samples;
  const isRecent = (time: string, withinMs: number): boolean => nowMs - Date.parse(time) < withinMs;
  return (
    <div role="status">
      {hasGaps && (
        <p class="banner">
          <strong>Part of the cluster is not answering.</strong> Series, alerts and silences may be missing from this
          page.
        </p>
      )}
      {status.problem && (
        <p class="banner">
          <strong>Samples cannot be stored.</strong> {status.problem}
        </p>
      )}
      {status.warnings.map((warning) => (
        <p class="banner" key={warning}>
          <strong>Lagwatch needs a look.</strong> {warning}
        </p>
      ))}
      {!status.problem && lastRejection && isRecent(lastRejection.at, 5 * MINUTE) && (
        <p class="banner">
          <strong>Samples are being rejected.</strong> The latest, {ago(lastRejection.at, nowMs)}, for “
          {lastRejection.message}”.
        </p>
      )}
      {status.slowClocks.slice(0, MAX_SLOW_CLOCKS).map(({ metric, message }) => (
        <p class="banner" key={metric}>
          <strong>A sender's clock is off.</strong> {message}
        </p>
      ))}
      {delivery && isRecent(delivery.finishedAt ?? status.now, HOUR) && (
        <p class="banner">
          <strong>Notifications to {delivery.channel} are failing.</strong> {delivery.error}
        </p>
      )}
    </div>
  );
}
