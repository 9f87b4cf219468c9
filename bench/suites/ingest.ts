import { lagwatchRate } from '../load.js';
import { bareFastify, influxDb, peerRate, pushgateway, victoriaMetrics } from '../peers.js';
import { inTurn, ratioRow, type Row } from '../report.js';
import { type Format, workload } from '../workloads.js';

const INFLUX_PATH = '/write?db=bench';

export async function* single(): AsyncGenerator<Row> {
  const [json, influx, prometheus] = (['json', 'influx', 'prometheus'] as const).map((its) => workload(its, 100, 1));
  const rates = await inTurn({
    ours: () => lagwatchRate(json),
    influx: () => peerRate(influxDb, INFLUX_PATH, influx),
    fastify: () => peerRate(bareFastify, '/', json),
    victoria: () => peerRate(victoriaMetrics, '/write', influx),
    gateway: () => peerRate(pushgateway, '/metrics/job/bench', prometheus),
  });
  const work = 'one sample a request';
  yield ratioRow(work, rates.ours, 'InfluxDB', rates.influx, 1);
  yield ratioRow(work, rates.ours, 'bare Fastify', rates.fastify, 0.7);
  yield ratioRow(work, rates.ours, 'VictoriaMetrics', rates.victoria);
  yield ratioRow(work, rates.ours, 'Pushgateway', rates.gateway);
}

export async function* batches(): AsyncGenerator<Row> {
  const of = (format: Format) => workload(format, 100, 1000);
  const rates = await inTurn({
    json: () => lagwatchRate(of('json')),
    influx: () => peerRate(influxDb, INFLUX_PATH, of('influx')),
    fastify: () => peerRate(bareFastify, '/', of('json')),
    statsd: () => lagwatchRate(of('statsd')),
    victoriaInflux: () => peerRate(victoriaMetrics, '/write', of('influx')),
    victoriaText: () => peerRate(victoriaMetrics, '/api/v1/import/prometheus', of('prometheus')),
    values: () => lagwatchRate(of('values')),
    victoriaJson: () => peerRate(victoriaMetrics, '/api/v1/import', of('victoriaJson')),
  });
  const victoriaLines = Math.max(rates.victoriaInflux, rates.victoriaText);
  yield ratioRow('1,000 JSON objects a request', rates.json, 'InfluxDB', rates.influx, 1.25);
  yield ratioRow('1,000 JSON objects a request', rates.json, 'bare Fastify', rates.fastify);
  yield ratioRow('1,000 text lines a request', rates.statsd, 'VictoriaMetrics', victoriaLines, 1);
  const victoriaBest = Math.max(victoriaLines, rates.victoriaJson);
  yield ratioRow('1,000 `values` a request', rates.values, "VictoriaMetrics' best format", victoriaBest, 1.25);
}

export async function* timestamps(): AsyncGenerator<Row> {
  const of = (format: Format) => () => lagwatchRate(workload(format, 100, 1000));
  const rates = await inTurn({
    client: of('client'),
    untimed: of('untimedClient'),
    timed: of('timedJson'),
    json: of('json'),
  });
  yield ratioRow('JSON with timestamps, as the client sends it', rates.client, 'without', rates.untimed, 0.8);
  yield ratioRow('1,000 JSON objects a request, each with a timestamp', rates.timed, 'without', rates.json, 0.8);
}

/** "The same" is taken to mean within a tenth. */
export async function* flatness(): AsyncGenerator<Row> {
  const work = workload('statsd', 100, 1000);
  const withWindow = (window: number) => () => lagwatchRate(work, { averages: { moving: { type: 'moving', window } } });
  const withRules = (count: number) => () => {
    const others = Array.from({ length: count }, (_, i) => ({ name: `r${i}`, metric: `other${i}*`, above: 100 }));
    return lagwatchRate(work, { rules: [{ name: 'slow', above: '1s' }, ...others] });
  };
  const { short, long, few, many } = await inTurn({
    short: withWindow(10),
    long: withWindow(100_000),
    few: withRules(1),
    many: withRules(1000),
  });
  yield ratioRow('window 100,000', long, 'window 10', short, 0.9);
  yield ratioRow('1,000 rules that do not match', many, 'one such rule', few, 0.9);
}
