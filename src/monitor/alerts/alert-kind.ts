import type { z } from 'zod';
import type { Alert } from './alert.js';

/**
 * Describes one kind of alert: its unit, its evidence and its wording. The evidence is what such an alert says beyond
 * its value and its threshold. It is stored with the alert, so a field may be added but must then be optional.
 */
export interface AlertKind<Evidence extends object = object> {
  /** The `condition` of the alerts of this kind. For a kind of rule it is also the key that selects it in a config. */
  readonly type: string;
  /** The unit of the value and the threshold. A `ratio` is a share from 0 to 1. */
  readonly unit: 'ms' | 'ratio' | 'count';
  readonly lowerIsWorse?: boolean;
  /** The schema of each field of the evidence, as REST and webhooks show it. */
  readonly evidence: { readonly [Name in keyof Evidence]-?: z.ZodType };
  /** Converts the fields of the evidence that are not shown as they are stored. */
  showEvidence?(evidence: Evidence): object;
  /**
   * Says what is wrong or, for an alert that has recovered, that it is over. It names no metric and has no full stop.
   */
  describe(alert: Alert & Evidence): string;
  /**
   * Returns the words that follow the metric's name in an incident's title, such as "is slow: /pay takes 410 ms". The
   * default is a colon and the result of `describe`.
   */
  headline?(alert: Alert & Evidence): string;
  /** For an alert that ended without recovering: words to use in place of the usual ones for its `reason`. */
  describeEnding?(alert: Alert & Evidence): string | undefined;
  /** The words that go before the time in `beganAt`. The default is "Slow since about". */
  readonly beganWords?: string;
  /**
   * The middle words of a sentence such as "90% of the added time is on host=web-2". The default is "the added time
   * is".
   */
  describeBlamed?(alert: Alert & Evidence): string;
  /** Whether the alert's `part` was found by comparing it with the rest of its service, and so is itself to blame. */
  blamesPart?(alert: Alert & Evidence): boolean;
  /**
   * For a kind whose alerts take a different time to fire on each series, so that one cause fires many of them minutes
   * apart. Returns the wall time at which the alert's trouble began, and how long the rule took to notice it. The
   * dispatcher uses these to join such alerts into one page.
   */
  onset?(alert: Alert & Evidence): { readonly beganAt: number; readonly noticedAfterMs: number } | undefined;
}
