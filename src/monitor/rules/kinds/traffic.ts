import { z } from 'zod';
import { section, sensitivity } from '../../../codec/config-fields.js';
import { plural } from '../../../codec/plural.js';
import type { Alert } from '../../alerts/alert.js';
import {
  TRAFFIC_TICK_MS,
  TrafficCollector,
  type TrafficEvidence,
  TrafficRule,
  type TrafficSpec,
} from '../judges/traffic-rule.js';
import { defineKind } from '../rule-kind.js';
import { TICKER } from '../services/parts.js';
import { Ticker } from '../services/ticks.js';
import { sensitivityControl } from '../trial-form.js';

/** Fires when a service gets far fewer requests than is usual at this hour. Its values are requests a minute. */
export const traffic = defineKind({
  type: 'traffic',
  keys: {
    traffic: section({ sensitivity })
      .optional()
      .describe('Fire when a service gets far fewer requests than is usual at this hour.'),
  },
  refuses: ['by', 'minSamples'],
  defaults: { alertBy: [] },
  parse: (values): TrafficSpec => ({ type: 'traffic', sensitivity: values.traffic?.sensitivity ?? 1 }),
  shownKeys: { traffic: z.object({ sensitivity: z.number() }) },
  show: (spec) => ({ traffic: { sensitivity: spec.sensitivity } }),
  explain: () => 'far fewer requests than usual',
  trials: [
    {
      id: 'drop',
      title: 'Fewer requests than usual',
      place: 40,
      word: 'drop',
      controls: [sensitivityControl('traffic')],
    },
  ],
  traits: () => ({}),
  partsOf: () => [{ name: 'service', labels: {} }],
  bind(binding) {
    if (binding.part === undefined) return new TrafficCollector(binding);
    return binding.part === TICKER ? new Ticker(binding, TRAFFIC_TICK_MS) : new TrafficRule(binding);
  },

  unit: 'count',
  lowerIsWorse: true,
  evidence: { normal: z.number() },
  beganWords: 'Low since about',
  describe({ state, current, normal }: Alert & TrafficEvidence) {
    const rate = `${plural(Math.round(current), 'request')} a minute`;
    if (state === 'resolved') return `traffic is back, at ${rate}`;
    return `traffic has dropped to ${rate}, where ${Math.round(normal)} or more are normal at this hour`;
  },
});
