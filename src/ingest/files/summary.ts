export const SUMMARY =
  'this is a summary, with statistics of many requests, and Lagwatch needs a sample for each request';

/** Lines by which the reports of ab, wrk, hey, oha, k6, Vegeta, Siege, Locust, JMeter, Artillery and Prometheus are known. */
const REPORT_LINES = [
  /^\s*(?:Requests per second|Requests\/sec|Transaction rate):/,
  /^\s*(?:Latency [Dd]istribution|Response time (?:percentiles|histogram)|Percentage of the requests)/,
  /^\s*(?:Thread Stats|Statistics|Latency)\s+Avg\s+Stdev/,
  /\b(?:avg|mean)=\S{1,20}\s+min=/,
  /^Latencies\s+\[/,
  /\bAvg:? .{0,20}Min:? .{0,20}Max\b/,
  /^\s*(?:http\.response_time:|> mean response time)/,
  /^# TYPE \S+ (?:histogram|summary)/,
  /^\W*(?:Latency|Stat)\W+2\.5%/,
];

export function summaryLine(lines: readonly string[]): string | undefined {
  return lines.find((line) => line.length < 400 && REPORT_LINES.some((pattern) => pattern.test(line)));
}
