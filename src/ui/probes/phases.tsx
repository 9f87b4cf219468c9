import type { VNode } from 'preact';
import type { Probe } from '../api.js';
import { latency } from '../format.js';

const NAMES = { dns: 'DNS', connect: 'Connect', tls: 'TLS', wait: 'Wait', transfer: 'Transfer' };

/** The last attempt. Each bar begins where the one before it ends. */
export function Phases({ probe: { phases, total } }: { probe: Probe }): VNode {
  const percent = (ms: number): string => `${(100 * ms) / (total || 1)}%`;
  let elapsedMs = 0;
  return (
    <dl class="phases">
      {Object.entries(NAMES).map(([phase, name]) => {
        const [startMs, ms] = [elapsedMs, phases[phase as keyof typeof NAMES]];
        elapsedMs += ms ?? 0;
        return (
          <div key={phase}>
            <dt>{name}</dt>
            <dd>{latency(ms)}</dd>
            <dd class="track" aria-hidden="true">
              {ms !== null && <span style={{ left: percent(startMs), width: percent(ms) }} />}
            </dd>
          </div>
        );
      })}
    </dl>
  );
}
