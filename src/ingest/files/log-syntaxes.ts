import type { LogLine, LogSyntax } from './access-log.js';

const NAMED_DURATION = /[ "](?:rt|request_time|req_time|reqtime)[=:]"?(\d+(?:\.\d+)?)/;
const BARE_DURATION = /(\d{1,9}\.\d{3})(?=[ "]|$)/y;

/** The first field after the request that is all seconds with three decimals, bare or in quotes of its own. */
function firstDuration(line: string, from: number): number {
  for (let at = from; at > 0 && at < line.length;) {
    const isQuoted = line[at] === '"';
    BARE_DURATION.lastIndex = isQuoted ? at + 1 : at;
    const match = BARE_DURATION.exec(line);
    if (match) return Number(match[1]);
    const fieldEnd = isQuoted ? line.indexOf('"', at + 1) : at;
    at = fieldEnd < 0 ? 0 : line.indexOf(' ', fieldEnd) + 1;
  }
  return NaN;
}

/** The combined format with a request time added in any of the usual ways, which covers ingress-nginx too. */
function parseNginx(line: string): LogLine | undefined {
  const timeStart = line.search(/\[\d\d[/\d][\w/:+-]{15}/) + 1;
  const timeEnd = timeStart && line.indexOf(']', timeStart);
  const requestStart = timeEnd > 0 ? line.indexOf('"', timeEnd) + 1 : 0;
  const requestEnd = requestStart && line.indexOf('" ', requestStart);
  const status = line.slice(requestEnd + 2, requestEnd + 5);
  if (requestEnd <= 0 || !/^\d{3}$/.test(status)) return undefined;
  const named =
    line.includes('=', requestEnd) || line.includes('time:', requestEnd)
      ? NAMED_DURATION.exec(line.slice(requestEnd))
      : null;
  return {
    duration: named ? Number(named[1]) : firstDuration(line, requestEnd + 2),
    time: line.slice(timeStart, timeEnd),
    request: line.slice(requestStart, requestEnd),
    status,
  };
}

const HAPROXY =
  /\[(\d\d\/\w{3}\/\d{4}:[\d:.]{8,15})\] \S{1,200} \S{1,200} (?:-?\d{1,10}\/){4}\+?(-?\d{1,10}) (-?\d{1,3}) /;

/** `option httplog`. The last of its five timers is the whole of the request. */
function parseHaproxy(line: string): LogLine | undefined {
  const match = HAPROXY.exec(line);
  if (!match) return undefined;
  const [, time, total, status] = match;
  const quoteAt = line.indexOf(' "', match.index);
  return {
    duration: Number(total),
    time,
    status,
    request: quoteAt < 0 ? '' : line.slice(quoteAt + 2).replace('"', ''),
  };
}

const ALB =
  /^(?:[a-z\d]{2,5} )?(\d{4}-\S{15,30}) \S+ \S+ \S+ (-1|[\d.]+) (-1|[\d.]+) (-1|[\d.]+) (\d{3}|-) \S+ \d+ \d+ "([^"]*)"/;

/** A time of -1 means that the request never got that far. */
function parseAlb(line: string): LogLine | undefined {
  const match = ALB.exec(line);
  if (!match) return undefined;
  const times = match.slice(2, 5).map(Number);
  const microseconds = Math.round(1e6 * (times[0] + times[1] + times[2]));
  return {
    duration: times.includes(-1) ? NaN : microseconds / 1e6,
    time: match[1],
    status: match[5],
    request: match[6],
  };
}

export const LOG_SYNTAXES: readonly LogSyntax[] = [
  { name: 'an AWS load balancer log', field: 'the sum of the three processing times', unit: 's', parse: parseAlb },
  { name: 'an HAProxy log', field: 'the total time (Ta)', unit: 'ms', parse: parseHaproxy },
  {
    name: 'an nginx log',
    field: 'rt= or else the first time after the request (--log-format says otherwise)',
    unit: 's',
    parse: parseNginx,
  },
];
