import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from '../test/support/cleanup.js';
import { logNormal } from '../test/support/numbers.js';

interface Sample {
  readonly host: string;
  readonly route: string;
  readonly value: number;
}

/** The bodies of one format, in a file that load.lua reads. */
export interface Workload {
  readonly file: string;
  readonly type: string;
  readonly samplesPerRequest: number;
}

const lines = (line: (sample: Sample) => string) => (samples: Sample[]) => samples.map(line).join('\n') + '\n';
const object = ({ host, route, value }: Sample) => ({ metric: 'latency', labels: { host, route }, value });
const valuesOf = (samples: Sample[]) => samples.map(({ value }) => value);

const formats = {
  json: (samples: Sample[]) => JSON.stringify(samples.length === 1 ? object(samples[0]) : samples.map(object)),
  values: (samples: Sample[]) => JSON.stringify({ ...object(samples[0]), value: undefined, values: valuesOf(samples) }),
  statsd: lines(({ host, route, value }) => `latency:${value}|ms|#host:${host},route:${route}`),
  influx: lines(({ host, route, value }) => `latency,host=${host},route=${route} value=${value}`),
  prometheus: lines(({ host, route, value }) => `latency{host="${host}",route="${route}"} ${value}`),
  victoriaJson: (samples: Sample[]) => {
    const [{ host, route }, nowMs] = [samples[0], Date.now()];
    const timestamps = samples.map((_, i) => nowMs - 1000 + i);
    return JSON.stringify({ metric: { __name__: 'latency', host, route }, values: valuesOf(samples), timestamps });
  },
};

export type Format = keyof typeof formats;

/**
 * The same seeded samples in any format: log-normal around 30 ms, to the microsecond. They go round the series one by
 * one, except in the formats that hold one series a request.
 */
export function workload(format: Format, series: number, samplesPerRequest: number): Workload {
  const next = logNormal(1);
  const isColumnar = format === 'values' || format === 'victoriaJson';
  // Enough bodies that each series sees a spread of values, and its percentile sketch reaches its usual size.
  const requests = Math.max(100, Math.ceil((series * (series > 100_000 ? 1 : 10)) / samplesPerRequest));
  const bodies = Array.from({ length: requests }, (_, request) => {
    const samples = Array.from({ length: samplesPerRequest }, (_, i) => {
      const id = (isColumnar ? request : request * samplesPerRequest + i) % series;
      return { host: `web-${Math.floor(id / 10)}`, route: `/api/r${id % 10}`, value: Number(next().toFixed(3)) };
    });
    return formats[format](samples);
  });
  const file = join(tempDir(), 'bodies');
  writeFileSync(file, bodies.join('\0'));
  return { file, type: bodies[0].startsWith('latency') ? 'text/plain' : 'application/json', samplesPerRequest };
}
