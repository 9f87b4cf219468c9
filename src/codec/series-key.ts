export type Labels = Readonly<Record<string, string>>;

/** What names a series. */
export interface Subject {
  readonly metric: string;
  readonly labels: Labels;
}

/** A metric and its labels as one string, which is the same for any order of the labels. */
export type SeriesKey = string;

export function seriesKey({ metric, labels }: Subject): SeriesKey {
  const parts = [metric];
  for (const name of Object.keys(labels).sort()) parts.push(name, labels[name]);
  return JSON.stringify(parts);
}

export function subjectOf(key: SeriesKey): Subject {
  const parts = JSON.parse(key) as string[];
  const labels: Record<string, string> = {};
  for (let i = 1; i < parts.length; i += 2) labels[parts[i]] = parts[i + 1];
  return { metric: parts[0], labels };
}

/** A label's value, or '' if it is absent: as in Prometheus, the two are the same. */
export function labelOf(labels: Labels, name: string): string {
  return Object.hasOwn(labels, name) ? labels[name] : '';
}

/** `checkout {route=/pay}` */
export function describeSubject({ metric, labels }: Subject): string {
  const pairs = Object.entries(labels).map(([name, value]) => `${name}=${value}`);
  return pairs.length === 0 ? metric : `${metric} {${pairs.join(', ')}}`;
}

/** The metric of a key, without the cost of parsing its labels. */
export function metricOf(key: SeriesKey): string {
  const plain = key.slice(2, key.indexOf('"', 2));
  return plain.includes('\\') ? subjectOf(key).metric : plain;
}
