import { type Call, OWN_TIME } from '../../src/codec/call-key.js';
import type { Labels } from '../../src/codec/series-key.js';
import type { Client } from './client.js';
import type { Embedded } from './embedded.js';

export interface RequestWithCalls {
  metric?: string;
  labels?: Labels;
  timeMs?: number;
  ownMs: number;
  calls: (Call & { ms: number })[];
}

/** Appends requests as a decoder does, which can also give links and failed calls. It counts how often it is run. */
export async function appendRequests({ service }: Embedded, requests: RequestWithCalls[]) {
  let decodings = 0;
  const verdict = await service.appender.append(function* (intake) {
    decodings++;
    for (const { metric = 'checkout', labels = {}, timeMs = intake.arrivedAt, ownMs, calls } of requests) {
      const valueMs = calls.reduce((sum, { ms, isLink }) => sum + (isLink ? 0 : ms), ownMs);
      const fault = intake.add(intake.finder.byNames(metric, labels) as number, timeMs, valueMs);
      if (fault) intake.reject(fault);
      for (const call of fault ? [] : [{ name: OWN_TIME, ms: ownMs }, ...calls])
        intake.addCall(intake.callSeries({ metric, labels }, call), timeMs, call.ms);
      yield;
    }
  });
  return { ...verdict, decodings };
}

/** Each call of a metric as its name, count and mean, most time first. */
export async function callsOf(api: Client, metric = 'checkout', query = ''): Promise<string[]> {
  const { calls } = await api.get(`/v1/metrics/${metric}/calls?${query}`);
  return calls.map(({ name, count, mean }: any) => `${name} ${count} ${mean}`);
}
