import { listAlerts, listNotifications, listSilences } from './alerts.js';
import { backtest } from './backtest.js';
import { compareStretch } from './comparison.js';
import { getBreakdown, getMetricHistory } from './metrics.js';
import { getHistory } from './history.js';
import type { PartitionView } from '../partition/environment.js';
import { listProbes } from './probes.js';
import { countMatches, listLearning, listObjectives } from './rules.js';
import { getSeries, listMetrics, listSeries } from './series.js';
import { listServices } from './services.js';

/** All that can be asked of a partition. Null is the answer about something that lives in another, or nowhere. */
const queries = {
  listSeries,
  getSeries,
  getHistory,
  backtest,
  listMetrics,
  listServices,
  getMetricHistory,
  getBreakdown,
  compareStretch,
  listAlerts,
  countMatches,
  listLearning,
  listObjectives,
  listProbes,
  listNotifications,
  listSilences,
};

export type QueryName = keyof typeof queries;
export type Input<Name extends QueryName> = Parameters<(typeof queries)[Name]>[1];
export type Answer<Name extends QueryName> = Awaited<ReturnType<(typeof queries)[Name]>>;

export interface Query {
  readonly name: QueryName;
  readonly input: unknown;
}

export async function answer(partition: PartitionView, { name, input }: Query): Promise<unknown> {
  return await queries[name](partition, input as never);
}
