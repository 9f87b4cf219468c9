import type { AverageSpecs } from './averages/average-types.js';
import { type LabelGlobs, matchesGlob, type Selector } from '../codec/selector.js';
import type { Labels } from '../codec/series-key.js';

/** What a rule looks for. `type` names its kind, and each kind adds settings of its own. */
export interface Condition {
  readonly type: string;
}

export interface Rule<Spec extends Condition = Condition> extends Selector {
  readonly name: string;
  readonly metric: string;
  readonly labels: LabelGlobs;
  readonly condition: Spec;
  /** Judge the merged samples of all series that share a metric and these labels. */
  readonly by?: readonly string[];
  /** The series of a metric that share these labels are judged separately, but have one shared alert. */
  readonly alertBy?: readonly string[];
  readonly forMs: number;
  readonly keepFiringForMs?: number;
  readonly minSamples?: number;
  readonly severity: string;
  readonly onStale: 'resolve' | 'keep';
  readonly description?: string;
  readonly runbook?: string;
}

/** What the rest of the monitor needs to know of a rule, whatever its kind. */
export interface RuleTraits {
  /** The average or built-in signal that the rule reads. */
  readonly signal?: string;
  /**
   * An alert over several series can name its culprits, the labels that cause it. This says what makes a set of labels
   * a culprit: being slower than usual, or having more bad samples. If it is absent, the rule's alerts name none.
   */
  readonly blames?: 'slowness' | 'bad samples';
  /** Failures are always bad samples. If this is set, so are samples that are slower than this. */
  readonly badAboveMs?: number;
  /** Whether the rule fires when samples stop. */
  readonly firesWhenIdle?: boolean;
  /** The fixed idle time after which it does so. Such a rule also fires for a metric that has never had a sample. */
  readonly idleMs?: number;
}

/** A rule as a monitor holds it. The traits follow from the rest, and are not stored. */
export interface LoadedRule<Spec extends Condition = Condition> extends Rule<Spec> {
  readonly traits: RuleTraits;
}

/** Whether a rule's alerts can name culprits: they cover several series, and are about slow or failed requests. */
export function isLocated({ by, alertBy, traits }: LoadedRule): boolean {
  return (by ?? alertBy) !== undefined && traits.blames !== undefined;
}

export interface SeriesSettings {
  readonly averages: AverageSpecs;
  /** The labels that say who served a request. Settings of formats 1 and 2 do not have them. */
  readonly instanceLabels?: readonly string[];
  readonly staleAfterMs: number;
  readonly expireAfterMs: number;
  readonly percentileWindowMs: number;
  /**
   * How often history stores a keyframe, the state of the averages. Samples whose keyframe has been deleted are shown
   * without averages.
   */
  readonly keyframeEveryMs: number;
}

/** When a probe warns that a certificate is about to expire. */
export interface CertificateWarning {
  /** How long before a certificate expires the warning begins. 0 turns the warning off. */
  readonly certificateWarningMs: number;
  /** If set, the warning also waits until only this share of the certificate's lifetime is left. */
  readonly certificateWarningShare?: number;
}

/** What decides the built-in alerts of a probe. */
export interface ProbeSettings extends CertificateWarning {
  /** The probe's name, which is also the metric of its samples. */
  readonly name: string;
  readonly labels: Labels;
  /** How many failures in a row fire an alert. */
  readonly alertAfter: number;
  readonly severity: string;
}

/** All that decides what the monitor makes of its input. It is plain data, and is stored as JSON. */
export interface MonitorSettings {
  /** The stored format that these settings were written in. It is absent in the logs of formats 1 and 2. */
  readonly format?: 3;
  readonly defaults: SeriesSettings;
  /** A series uses the first override whose glob matches its metric. */
  readonly overrides: readonly (SeriesSettings & { readonly match: string })[];
  readonly rules: readonly Rule[];
  readonly probes?: readonly ProbeSettings[];
  /** How long after its last sample a series may still have history. Settings of formats 1 and 2 do not say. */
  readonly historyMs?: number;
  /** Absent unless examples are turned off. */
  readonly keepsExamples?: false;
}

/** Returns the labels of a metric that say who served a request. */
export function instanceLabelsOf({ defaults, overrides }: MonitorSettings, metric: string): readonly string[] {
  return (overrides.find(({ match }) => matchesGlob(match, metric)) ?? defaults).instanceLabels ?? [];
}
