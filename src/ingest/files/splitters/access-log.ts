import type { Unit } from '../../../codec/units.js';
import { DateReader } from '../dates.js';
import { DetailFields, type FieldAt } from '../detail-fields.js';
import type { Reader, Rows } from '../rows.js';

export interface LogLine {
  /** In the syntax's unit. NaN if the line has none. */
  readonly duration: number;
  readonly time: string;
  /** `GET /path HTTP/1.1` */
  readonly request: string;
  readonly status: string;
  /** Gives the fields that the syntax has `keys` for. */
  readonly fieldAt: FieldAt;
}

export interface LogSyntax {
  readonly name: string;
  readonly field: string;
  readonly unit: Unit;
  readonly isAssumed?: boolean;
  /** The names of the other fields that a line has, and which of those is the response time, if any. */
  readonly keys: readonly string[];
  readonly durationIndex?: number;
  /** Undefined for a line of another form. It takes time in proportion to the line's length. */
  readonly parse: (line: string) => LogLine | undefined;
  /**
   * What finds the value for a `--label` in a line.
   * @throws AmbiguousInput if the log has no such field.
   */
  readonly labelFinder: (name: string) => (text: string, line: LogLine) => string | undefined;
}

function wordAt(text: string, start: number): string {
  const end = text.indexOf(' ', start);
  return text.slice(start, end < 0 ? undefined : end);
}

export function accessLogReader(syntax: LogSyntax, rows: Rows): Reader {
  const { name, field, unit, isAssumed, keys, durationIndex, parse, labelFinder } = syntax;
  const details = new DetailFields(keys, durationIndex === undefined ? [] : [durationIndex]);
  const dates = new DateReader([], rows);
  const wanted = (rows.options.label ?? [])
    .map((given) => given.replace(/^\$/, ''))
    .map((label) => ({ label, find: labelFinder(label) }));
  return {
    description: `${name}: ${field}, in ${rows.describeUnit(unit, isAssumed)}${details.description}`,
    line(text) {
      const line = parse(text);
      if (!line) {
        if (text.trim() !== '') rows.skip('it is not a request in this format', text);
        return;
      }
      const timeMs = line.time === '' ? undefined : dates.read(line.time);
      if (Number.isNaN(line.duration)) rows.skip('the request has no response time', text);
      else if (Number.isNaN(timeMs)) rows.skip('the time cannot be read', line.time);
      else {
        const { request, status, fieldAt } = line;
        const method = wordAt(request, 0);
        const durationMs = rows.toMs(line.duration, unit);
        const target = wordAt(request, method.length + 1);
        const labels = rows.labelsOf({ target, method, status, durationMs });
        if (!labels) return;
        for (const { label, find } of wanted) {
          // A dash stands for a variable that has no value.
          const value = find(text, line)?.trim() ?? '-';
          labels[label] = value === '-' ? '' : value;
        }
        const calls = details.callsOf(fieldAt, 's', status);
        rows.add({
          valueMs: durationMs,
          timeMs,
          labels,
          calls,
          path: target,
          findTraceId: () => details.traceIdOf(fieldAt),
        });
      }
    },
  };
}
