import type { Labels } from './series-key.js';

/** Returns the labels that say what a request asked, as one string. Those of one route give the same on every host. */
export function routeOf(labels: Labels, instanceLabels: readonly string[]): string {
  return JSON.stringify(Object.entries(labels).filter(([name]) => name !== 'status' && !instanceLabels.includes(name)));
}
