// Reads numbers and times from text. Samples, log files, queries and the config all spell them in the same way.
const DECIMAL = /^\s*[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?\s*$/i;
const RFC_3339 = /^(\d{4})-(\d\d)-(\d\d)[T ](\d\d):(\d\d):(\d\d)(?:\.(\d+))?(?:Z|([+-])(\d\d):?(\d\d))$/i;

/** A number, or a string that spells one in decimal. Anything else is NaN: also '', '0x10' and 'Infinity'. */
export function toNumber(input: unknown): number {
  if (typeof input === 'number') return input;
  return typeof input === 'string' && DECIMAL.test(input) ? Number(input) : NaN;
}

/** Epoch seconds, ms, µs or ns as whole milliseconds. Size tells them apart for any date from 1974 to 5138. */
export function fromEpoch(epoch: number): number {
  // Nanoseconds exceed a double's precision, and seconds are decimal fractions; both may fall a hair short.
  if (epoch < 1e11) return Math.floor(epoch * 1000 + 0.001);
  if (epoch < 1e14) return Math.floor(epoch);
  return Math.floor(epoch / (epoch < 1e17 ? 1e3 : 1e6) + 0.0005);
}

/** A calendar date in UTC, or NaN if there is no such day or time. The month counts from 1. */
export function fromCalendar(year: number, month: number, day: number, hour = 0, minute = 0, second = 0): number {
  const midnight = Date.UTC(year, month - 1, day);
  const exists = year >= 100 && month >= 1 && month <= 12 && day >= 1 && midnight < Date.UTC(year, month);
  return exists && hour < 24 && minute < 60 && second <= 60
    ? midnight + ((hour * 60 + minute) * 60 + second) * 1000
    : NaN;
}

/** RFC 3339 or an epoch number, as whole milliseconds; NaN if it is neither. */
export function toTimestamp(input: unknown): number {
  const match = typeof input === 'string' && RFC_3339.exec(input);
  if (!match) return fromEpoch(toNumber(input));
  const [, year, month, day, hour, minute, second, fraction = '', sign = '', zoneHours = 0, zoneMinutes = 0] =
    match as (string | undefined)[];
  const offsetMs = (sign === '-' ? -1 : 1) * (Number(zoneHours) * 60 + Number(zoneMinutes)) * 60_000;
  const local = fromCalendar(Number(year), Number(month), Number(day), Number(hour), Number(minute), Number(second));
  return local + Number(fraction.slice(0, 3).padEnd(3, '0')) - offsetMs;
}
