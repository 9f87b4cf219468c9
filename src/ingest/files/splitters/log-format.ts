import type { Unit } from '../../../codec/units.js';
import type { LogLine, LogSyntax } from './access-log.js';
import { sumOfTries } from '../detail-fields.js';
import { AmbiguousInput } from '../options.js';

const TIME_VARIABLES = ['time_local', 'time_iso8601', 'msec'];
const DURATION_VARIABLES = ['request_time', 'upstream_response_time'];

/** The format alone, also when the whole `log_format name '...' '...';` directive is pasted. */
function unwrap(format: string): string {
  if (!/^\s*(?:log_format\s|'|"\$\w+ .*";\s*$)/.test(format)) return format;
  const quoted = [...format.matchAll(/'((?:[^'\\]|\\.)*)'|"((?:[^"\\]|\\.)*)"/gs)];
  return quoted.map((match) => match[0].slice(1, -1).replace(/\\(["'])/g, '$1')).join('');
}

/** Where a variable's text ends. An upstream's may list several attempts, as in `0.1, 0.2 : 0.3`. */
function endOf(line: string, start: number, name: string, literal: string): number {
  if (literal === '') return line.length;
  if (name === 'time_local' && literal.startsWith(' ')) start = line.indexOf(' ', start) + 1;
  let end = line.indexOf(literal, start);
  while (
    end > 0 &&
    name.startsWith('upstream_') &&
    literal.startsWith(' ') &&
    (line[end - 1] === ',' || line[end - 1] === ':' || line[end + 1] === ':')
  ) {
    end = line.indexOf(literal, end + 1);
  }
  return end;
}

/**
 * Compiles a format in nginx's own syntax. Each variable runs up to the literal text that follows it, which takes one
 * pass over a line, whatever is in it.
 * @throws AmbiguousInput
 */
export function compileLogFormat(format: string, column: string | undefined): LogSyntax {
  const [prefix, ...rest] = unwrap(format)
    .replaceAll('\\t', '\t')
    .split(/\$(\{\w+\}|\w+)/);
  const names = rest.filter((_, i) => i % 2 === 0).map((name) => name.replace(/[{}]/g, ''));
  const literals = rest.filter((_, i) => i % 2 === 1);
  const indexOf = (...wanted: string[]): number =>
    wanted.map((name) => names.indexOf(name)).find((index) => index >= 0) ?? -1;
  const duration = column === undefined ? indexOf(...DURATION_VARIABLES) : indexOf(column.replace('$', ''));
  if (duration < 0) {
    throw new AmbiguousInput(
      `--log-format has no $${column ?? 'request_time'}; put it in single quotes, so that the shell leaves its $ alone`,
    );
  }
  const [time, request, status] = [indexOf(...TIME_VARIABLES), indexOf('request'), indexOf('status')];
  const [method, path] = [indexOf('request_method'), indexOf('request_uri', 'uri')];
  const unit: Unit = 's';

  function parse(line: string): LogLine | undefined {
    if (!line.startsWith(prefix)) return undefined;
    const values: string[] = [];
    for (let i = 0, start = prefix.length; i < names.length; i++) {
      const end = literals[i] === '' && i < names.length - 1 ? start : endOf(line, start, names[i], literals[i]);
      if (end < 0) return undefined;
      values.push(line.slice(start, end));
      start = end + literals[i].length;
    }
    const value = (index: number): string => (index < 0 ? '' : values[index]);
    return {
      duration: sumOfTries(value(duration)) ?? NaN,
      time: value(time),
      request: request >= 0 ? value(request) : `${value(method)} ${value(path)}`,
      status: value(status),
      fieldAt: value,
    };
  }

  /** In `upstream=$upstream_addr`, the variable also goes by the key before it. */
  const keys = [prefix, ...literals].map((literal) => /([\w.-]{1,100})"?[=:] ?"?$/.exec(literal)?.[1]);
  const labelFinder: LogSyntax['labelFinder'] = (label) => {
    const index = names.includes(label) ? names.indexOf(label) : keys.slice(0, -1).indexOf(label);
    if (index < 0) throw new AmbiguousInput(`--label: --log-format has no $${label}; there are ${names.join(', ')}`);
    return (_, { fieldAt }) => fieldAt(index);
  };
  return {
    name: 'an nginx log',
    field: `$${names[duration]}`,
    unit,
    keys: names,
    durationIndex: duration,
    parse,
    labelFinder,
  };
}
