import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from '../test/support/cleanup.js';
import { logNormal, seeded } from '../test/support/numbers.js';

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

/** As `lagwatch/client` sends them: an object for each series of the batch. */
function bySeries(samples: Sample[], nowMs?: number): string {
  const runs = new Map<string, any>();
  samples.forEach((sample, i) => {
    const key = sample.host + sample.route;
    if (!runs.has(key)) runs.set(key, { ...object(sample), value: undefined, values: [], timestamps: nowMs && [] });
    runs.get(key).values.push(sample.value);
    runs.get(key).timestamps?.push(nowMs! - 1000 + i);
  });
  return JSON.stringify([...runs.values()]);
}

const formats = {
  timedJson: (samples: Sample[]) =>
    JSON.stringify(samples.map((sample, i) => ({ ...object(sample), timestamp: Date.now() - 1000 + i }))),
  client: (samples: Sample[]) => bySeries(samples, Date.now()),
  untimedClient: (samples: Sample[]) => bySeries(samples),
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
 * The same seeded samples in any format: log-normal around 30 ms, to the microsecond. They go round all series again
 * and again, each time in another random order, except in the formats that hold one series a request.
 */
export function workload(format: Format, series: number, samplesPerRequest: number): Workload {
  const next = logNormal(1);
  const isColumnar = format === 'values' || format === 'victoriaJson';
  // Enough bodies that each series sees a spread of values, and its percentile sketch reaches its usual size.
  const requests = Math.max(100, Math.ceil((series * (series > 100_000 ? 4 : 10)) / samplesPerRequest));
  const order = shuffledRounds(series);
  const bodies = Array.from({ length: requests }, (_, request) => {
    const samples = Array.from({ length: samplesPerRequest }, () => {
      const id = isColumnar ? request % series : order.next().value;
      return { host: `web-${Math.floor(id / 10)}`, route: `/api/r${id % 10}`, value: Number(next().toFixed(3)) };
    });
    return formats[format](samples);
  });
  const file = join(tempDir(), 'bodies');
  writeFileSync(file, bodies.join('\0'));
  return { file, type: bodies[0].startsWith('latency') ? 'text/plain' : 'application/json', samplesPerRequest };
}

function* shuffledRounds(count: number): Generator<number, never> {
  const random = seeded(2);
  const ids = Array.from({ length: count }, (_, id) => id);
  for (;;) {
    for (let i = 0; i < count; i++) {
      const other = i + Math.floor(random() * (count - i));
      [ids[i], ids[other]] = [ids[other], ids[i]];
      yield ids[i];
    }
  }
}
