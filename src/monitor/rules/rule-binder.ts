import type { Reason, Transition } from '../alerts/alert.js';
import { ByteReader, type ByteWriter } from '../../codec/bytes.js';
import { Changes } from '../series/dirty-set.js';
import { Trace } from '../../history/head.js';
import { NoDataWatch } from './no-data.js';
import { createWatch, groupOf, isSameQuestion, Rulebook } from './rulebook.js';
import { seriesKey, type SeriesKey, subjectOf } from '../../codec/series-key.js';
import { stableId } from '../../codec/stable-id.js';
import type { MonitorSettings, Rule } from '../settings.js';
import type { Timeline } from '../timeline.js';
import { NONE, Tracked } from '../tracked.js';
import type { Watch, WatchHost } from './signal-rule.js';

const ROLES = ['series', 'group', 'awaited'] as const;

export interface RosterOptions {
  /** Keep history and track changes, for checkpoints. */
  readonly durable: boolean;
  /** Whether this monitor would see every sample of the metrics that match a glob, and so can tell that none came. */
  readonly sees: (metricGlob: string) => boolean;
}

/** Who is being watched by which rules: creates series, binds rules to them, and lets them go. */
export class Roster implements WatchHost {
  readonly transitions: Transition[] = [];
  readonly active = new Set<Watch>();
  readonly noDataWatches = new Set<Watch>();
  readonly byKey = new Map<SeriesKey, Tracked>();
  readonly byId = new Map<string, Tracked>();
  readonly changes: Changes;
  rulebook: Rulebook;
  nextSerial = 1;
  /** Groups and stand-ins, by `ownedKey`. */
  private readonly owned = new Map<string, Tracked>();

  constructor(
    settings: MonitorSettings,
    private readonly timeline: Timeline,
    private readonly options: RosterOptions,
  ) {
    this.rulebook = new Rulebook(settings);
    this.changes = new Changes(options.durable);
  }

  create(key: SeriesKey): Tracked {
    const series = this.enrol(key, 'series', '', this.nextSerial++, stableId(key));
    this.changes.touch(series);
    this.link(series);
    return series;
  }

  remove(series: Tracked, reason: Reason, wallMs: number): void {
    this.changes.remove(series);
    this.dismiss(series.watches, reason, wallMs);
    if (series.role !== 'series') {
      this.owned.delete(ownedKey(series.role, series.owner, series.key));
      return;
    }
    this.byKey.delete(series.key);
    this.byId.delete(series.id);
    for (const group of series.groups) if (--group.members === 0) this.remove(group, reason, wallMs);
  }

  reset(series: Tracked): void {
    this.changes.touch(series);
    const { nowMs } = this.timeline;
    const earlier = series.watches;
    for (const watch of earlier) if (!(watch instanceof NoDataWatch)) watch.end('reset', nowMs);
    series.reset();
    series.trace?.restart();
    this.watch(series);
    // Forgetting samples does not end a silence.
    series.watches.forEach((watch, i) => {
      if (watch instanceof NoDataWatch) watch.succeed(earlier[i]);
    });
    this.dismiss(earlier, 'reset', nowMs);
  }

  /** A `noData` rule whose last series is gone waits for its metric again. */
  awaitLostMetrics(): void {
    const rules = this.rulebook.settings.rules.filter(({ condition }) => condition.type === 'noData');
    const unwatched = new Map(rules.map((rule) => [rule.name, rule]));
    for (const { rule } of this.noDataWatches) if (unwatched.delete(rule.name) && unwatched.size === 0) return;
    for (const rule of unwatched.values()) this.awaitFirstSample(rule);
  }

  configure(settings: MonitorSettings): void {
    const { nowMs } = this.timeline;
    const before = this.rulebook;
    this.rulebook = new Rulebook(settings);
    for (const owned of this.owned.values()) {
      const [old, rule] = [before.rule(owned.owner), this.rulebook.rule(owned.owner)];
      const stays =
        old && rule && isSameQuestion(old, rule) && (owned.role === 'group' || seriesKey(rule) === owned.key);
      if (stays) this.rebind(owned);
      else this.remove(owned, 'rule-removed', nowMs);
      owned.members = 0;
    }
    for (const rule of settings.rules) if (rule.condition.type === 'noData') this.awaitFirstSample(rule);
    for (const series of this.byKey.values()) {
      this.rebind(series);
      this.link(series);
    }
    for (const owned of this.owned.values()) {
      if (owned.role === 'group' && owned.members === 0) this.remove(owned, 'rule-removed', nowMs);
    }
  }

  write(series: Tracked, out: ByteWriter): void {
    out.uint(ROLES.indexOf(series.role));
    out.text(series.owner);
    out.text(series.key);
    out.text(series.id);
    series.write(out);
    series.trace?.write(out);
    for (const watch of series.watches) watch.write(out);
  }

  /** Reads what `write` wrote under the same settings, in order of serial. */
  restore(records: Iterable<readonly [serial: number, bytes: Uint8Array]>): void {
    for (const [serial, bytes] of records) {
      const source = new ByteReader(bytes);
      const { role, owner, key, id } = readIdentity(source);
      const series = this.enrol(key, role, owner, serial, id);
      series.read(source);
      series.trace?.read(source);
      for (const watch of series.watches) watch.read(source);
    }
    if (this.owned.size > 0) for (const series of this.byKey.values()) this.link(series);
  }

  private enrol(key: SeriesKey, role: Tracked['role'], owner: string, serial: number, id = ''): Tracked {
    const subject = subjectOf(key);
    const series = new Tracked(key, id, subject, this.rulebook.settingsFor(subject.metric), this.timeline);
    series.serial = serial;
    series.role = role;
    series.owner = owner;
    if (role === 'series') {
      if (this.options.durable) series.trace = new Trace();
      this.byKey.set(key, series);
      this.byId.set(id, series);
    } else {
      this.owned.set(ownedKey(role, owner, key), series);
    }
    this.watch(series);
    return series;
  }

  private watch(series: Tracked): void {
    const rules =
      series.role === 'series'
        ? this.rulebook.rulesFor(series).filter((rule) => !rule.by)
        : this.rulebook.settings.rules.filter((rule) => rule.name === series.owner);
    // The copy is of exact size; the array that filter returns has room for 17.
    series.watches = rules
      .map((rule) => createWatch(rule, series, this))
      .filter((watch) => watch !== undefined)
      .slice();
    for (const watch of series.watches) if (watch instanceof NoDataWatch) this.noDataWatches.add(watch);
  }

  /** Joins a series to its groups, and ends the wait of the rules that it matches. */
  private link(series: Tracked): void {
    const groups: Tracked[] = [];
    for (const rule of this.rulebook.rulesFor(series)) {
      if (rule.by) groups.push(this.ownedBy(rule, 'group', seriesKey(groupOf(series, rule.by))));
      if (rule.condition.type !== 'noData') continue;
      const awaited = this.owned.get(ownedKey('awaited', rule.name, seriesKey(rule)));
      if (!awaited) continue;
      this.changes.touch(awaited);
      for (const watch of awaited.watches) watch.advance(this.timeline.nowMs);
      this.remove(awaited, 'recovered', this.timeline.nowMs);
    }
    for (const group of groups) {
      group.members++;
      if (group.arrivedAt === 0 && series.arrivedAt > 0) group.hear(this.timeline.nowMs);
    }
    series.groups = groups.length === 0 ? NONE : groups;
  }

  private awaitFirstSample(rule: Rule): void {
    if (!this.options.sees(rule.metric)) return;
    const awaited = this.ownedBy(rule, 'awaited', seriesKey(rule));
    if (awaited.arrivedAt === 0) awaited.hear(this.timeline.nowMs);
  }

  private ownedBy(rule: Rule, role: 'group' | 'awaited', key: SeriesKey): Tracked {
    let owned = this.owned.get(ownedKey(role, rule.name, key));
    if (!owned) this.changes.touch((owned = this.enrol(key, role, rule.name, this.nextSerial++)));
    return owned;
  }

  private rebind(series: Tracked): void {
    this.changes.touch(series);
    const earlier = series.watches;
    const settings = this.rulebook.settingsFor(series.metric);
    if (JSON.stringify(settings.averages) !== JSON.stringify(series.settings.averages)) series.trace?.restart();
    series.configure(settings);
    this.watch(series);
    for (const watch of series.watches) {
      const predecessor = earlier.find(({ rule }) => isSameQuestion(rule, watch.rule));
      if (predecessor) watch.succeed(predecessor);
    }
    this.dismiss(earlier, 'rule-removed', this.timeline.nowMs);
  }

  private dismiss(watches: readonly Watch[], reason: Reason, wallMs: number): void {
    for (const watch of watches) {
      watch.end(reason, wallMs);
      this.noDataWatches.delete(watch);
    }
  }
}

/** The beginning of a series' record. */
export function readIdentity(source: ByteReader): Pick<Tracked, 'role' | 'owner' | 'key' | 'id'> {
  return { role: ROLES[source.uint()], owner: source.text(), key: source.text(), id: source.text() };
}

function ownedKey(role: string, rule: string, key: SeriesKey): string {
  return `${role}\n${rule}\n${key}`;
}
