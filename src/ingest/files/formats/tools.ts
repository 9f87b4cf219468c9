import { type Format, pattern } from './format.js';

/** Load tests, browsers and commands. They are clients, so a request with no answer has failed. */
export const TOOLS: readonly Format[] = [
  {
    name: 'JMeter, CSV',
    keys: ['elapsed', 'responseCode'],
    time: ['elapsed'],
    unit: 'ms',
    route: 'label',
    failure: ['responseCode', /^Non HTTP/],
    hasNoLabels: true,
  },
  {
    name: 'JMeter, XML',
    keys: ['t', 'ts', 'lb'],
    time: ['t'],
    unit: 'ms',
    clock: 'ts',
    route: 'lb',
    status: 'rc',
    failure: ['rc', /^Non HTTP/],
  },
  {
    name: 'k6, CSV',
    keys: ['metric_name', 'metric_value'],
    time: ['metric_value'],
    unit: 'ms',
    only: ['metric_name', 'http_req_duration'],
    route: 'name',
    failure: ['status', /^0$/],
    hasNoLabels: true,
  },
  {
    name: 'k6, JSON',
    keys: ['type', 'metric', 'data.time', 'data.value'],
    time: ['data.value'],
    unit: 'ms',
    only: ['metric', 'http_req_duration'],
    route: 'data.tags.name',
    failure: ['data.tags.status', /^0$/],
    hasNoLabels: true,
  },
  {
    name: 'Gatling, as text',
    pattern:
      /^REQUEST\t(?:[^\t]{0,500}\t){1,3}?(?<name>[^\t]{0,500})\t(?<start>\d{13})\t(?<end>\d{13})\t(?<result>OK|KO)/,
    between: ['start', 'end'],
    clock: 'end',
    route: 'name',
    failure: ['result', /KO/],
  },
  { name: 'ab -g', keys: ['seconds', 'ctime', 'dtime', 'ttime'], time: ['ttime'], unit: 'ms', clock: 'seconds' },
  { name: 'hey', keys: ['response-time', 'DNS+dialup'], time: ['response-time'], unit: 's' },
  {
    name: 'h2load',
    pattern: /^(?<timestamp>1\d{15})\t(?<status>-1|\d{3})\t(?<duration>\d{1,12})$/,
    unit: 'us',
    failure: ['status', /-1/],
  },
  { name: 'oha', keys: ['request-duration', 'DNS+dialup'], time: ['request-duration'], unit: 's' },
  { name: 'Vegeta, JSON', keys: ['attack', 'seq', 'latency'], time: ['latency'], unit: 'ns', failure: ['code', /^0$/] },
  {
    name: 'Vegeta, CSV',
    pattern: pattern(
      /^(?<timestamp>\d{19}),(?<status>\d{1,3}),(?<latency>\d{1,15}),\d{1,15},\d{1,15},/,
      /(?:.{0,8000}?,\d{1,12},(?<method>[A-Z]{3,10}),(?<url>[^,]{1,4000}))?/,
    ),
    unit: 'ns',
    failure: ['status', /^0$/],
  },
  {
    name: 'pgbench --log',
    pattern: /^\d{1,5} \d{1,12} (?<latency>\d{1,12}) \d{1,3} (?<timestamp>1\d{9}) \d{1,6}(?: \d{1,12}){0,2}$/,
    unit: 'us',
  },
  {
    name: 'HAR',
    keys: ['startedDateTime', 'time', 'request.url'],
    time: ['time'],
    unit: 'ms',
    clock: 'startedDateTime',
    failure: ['response.status', /^(?:0|-1)$/],
  },
  { name: 'curl --write-out', keys: ['time_total'], time: ['time_total'], unit: 's', failure: ['http_code', /^0+$/] },
  {
    name: 'ping',
    pattern:
      /(?:\[(?<timestamp>\d{10}\.\d{1,9})\] \d{1,5} bytes from .{0,400})?(?:seq=\d{1,9} ttl=\d{1,3}|bytes=\d{1,5}) time[=<](?<rtt>[\d.]{1,12} ?ms)/,
  },
];
