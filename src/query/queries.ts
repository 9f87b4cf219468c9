import { addSilence, countMatches, endSilence, listAlerts, listNotifications, listSilences } from './alerts.js';
import { backtest } from './backtest.js';
import { getHistory } from './history.js';
import type { Host } from './source.js';
import { changeSeries, getSeries, listMetrics, listSeries } from './series.js';

/** All that can be asked of a partition. Null is the answer about something that lives in another, or nowhere. */
const questions = {
  listSeries,
  getSeries,
  changeSeries,
  getHistory,
  backtest,
  listMetrics,
  listAlerts,
  countMatches,
  listNotifications,
  listSilences,
  addSilence,
  endSilence,
};

export type QuestionName = keyof typeof questions;
export type Ask<Name extends QuestionName> = Parameters<(typeof questions)[Name]>[1];
export type Answer<Name extends QuestionName> = Awaited<ReturnType<(typeof questions)[Name]>>;

export interface Question {
  readonly name: QuestionName;
  readonly input: unknown;
}

export async function answer(host: Host, { name, input }: Question): Promise<unknown> {
  return await questions[name](host, input as never);
}
