import type { Transition } from '../monitor/alerts/alert.js';
import { stableId } from '../codec/stable-id.js';
import { Group, type GroupState, inMessages } from './group.js';
import type { Notification } from './notification.js';
import { covers, type Silence } from './silence.js';

/** The channels for a rule's alerts, or for those of them on one metric. The first route that fits counts. */
export interface Route {
  readonly rule: string;
  readonly metric?: string;
  readonly channels: readonly string[];
  /** For a matter that is not urgent: reminders come no more often than this. */
  readonly leastRepeatMs?: number;
}

/** All that decides who is told what and when. It holds no secret, and is stored as JSON. */
export interface DispatchSettings {
  readonly groupIntervalMs: number;
  /** 0 for no reminders. */
  readonly repeatIntervalMs: number;
  readonly channels: readonly { readonly name: string; readonly refreshMs?: number }[];
  readonly routes: readonly Route[];
}

export interface DispatcherState {
  readonly settings: DispatchSettings;
  readonly silences: readonly Silence[];
  readonly pastSilences?: readonly Silence[];
  readonly groups: readonly GroupState[];
  readonly dispatched: number;
}

/** What a dispatcher needs of the monitor. */
export interface AlertSource {
  /** Those that are pending or firing, in a fixed order. */
  all(): readonly Transition[];
  /** The transition with what has been found out since about where its trouble is. */
  locate(alert: Transition): Transition;
}

/** So many silences are remembered after their end, for the charts. */
const MAX_PAST_SILENCES = 200;

const INITIAL: DispatcherState = {
  settings: { groupIntervalMs: 0, repeatIntervalMs: 0, channels: [], routes: [] },
  silences: [],
  groups: [],
  dispatched: 0,
};

/**
 * Turns transitions into notifications: routes, silences, groups and reminds. Like the monitor it is deterministic,
 * so a replay after a crash makes the same notifications under the same ids.
 */
export class Dispatcher {
  /** With the time at which each really ended. */
  pastSilences: readonly Silence[];
  private settings: DispatchSettings;
  private activeSilences: readonly Silence[];
  private groups: Group[];
  private dispatched: number;

  /** @param origin sets this dispatcher's ids apart from those of any other. */
  constructor(
    private readonly origin: string,
    private readonly source: AlertSource,
    state = INITIAL,
  ) {
    this.settings = state.settings;
    this.activeSilences = state.silences;
    this.pastSilences = state.pastSilences ?? [];
    this.groups = state.groups.map((group) => new Group(group));
    this.dispatched = state.dispatched;
  }

  get silences(): readonly Silence[] {
    return this.activeSilences;
  }

  /** The time from which `dispatch` has something to do, even with no new transition. */
  get dueAt(): number {
    let dueAt = Math.min(...this.activeSilences.map((silence) => silence.endsAt));
    for (const group of this.groups) dueAt = Math.min(dueAt, this.flushAt(group), this.repeatAt(group));
    return dueAt;
  }

  isSilenced(alert: Transition): boolean {
    return this.activeSilences.some((silence) => covers(silence, alert));
  }

  enqueue(transition: Transition): void {
    if (transition.historic) return;
    // A resolution follows its firing, also to a channel that the rule no longer names.
    const groups =
      transition.state === 'firing'
        ? this.routedGroups(transition)
        : this.groups.filter((group) => group.rule === transition.rule);
    for (const group of groups) group.enqueue(transition);
  }

  /** Call after transitions have been enqueued, and when time passes. */
  dispatch(nowMs: number): Notification[] {
    for (const silence of this.activeSilences) if (silence.endsAt <= nowMs) this.endSilence(silence.id, nowMs);

    const notifications: Notification[] = [];
    for (const group of this.groups) {
      if (this.flushAt(group) <= nowMs) notifications.push(...this.flush(group, nowMs));
      if (this.repeatAt(group) <= nowMs) notifications.push(...this.repeat(group, nowMs));
    }
    const { groupIntervalMs } = this.settings;
    this.groups = this.groups.filter(
      (group) => group.hasQueue || group.told.size > 0 || group.sentAt + groupIntervalMs > nowMs,
    );
    return notifications;
  }

  /** A channel that is new to a rule is told what fires already. */
  configure(settings: DispatchSettings): void {
    this.settings = settings;
    this.groups = this.groups.filter((group) => settings.channels.some(({ name }) => name === group.channel));
    for (const alert of this.firingAlerts()) {
      for (const group of this.routedGroups(alert)) if (!group.told.has(alert.id)) group.enqueue(alert);
    }
  }

  addSilence(silence: Silence): void {
    if (!this.activeSilences.some(({ id }) => id === silence.id))
      this.activeSilences = [...this.activeSilences, silence];
  }

  /** What it covered and still fires is sent now. */
  endSilence(id: string, nowMs: number): void {
    const ended = this.activeSilences.find((silence) => silence.id === id);
    if (!ended) return;
    this.activeSilences = this.activeSilences.filter((silence) => silence !== ended);
    const past = { ...ended, endsAt: Math.min(nowMs, ended.endsAt) };
    this.pastSilences = [...this.pastSilences, past].slice(-MAX_PAST_SILENCES);
    for (const alert of this.firingAlerts()) if (covers(ended, alert)) this.enqueue(alert);
  }

  /** The wall clock was stepped by so much. Every wait and every silence lasts as long as it would have. */
  followClock(byMs: number): void {
    this.activeSilences = this.activeSilences.map((silence) => ({
      ...silence,
      startsAt: silence.startsAt + byMs,
      endsAt: silence.endsAt + byMs,
    }));
    for (const group of this.groups) {
      group.sentAt += byMs;
      group.repeatedAt += byMs;
    }
  }

  snapshot(): DispatcherState {
    const { settings, activeSilences: silences, pastSilences, dispatched } = this;
    return { settings, silences, pastSilences, dispatched, groups: this.groups.map((group) => group.snapshot()) };
  }

  private routeOf({ rule, metric }: { rule: string; metric?: string }): Route | undefined {
    return this.settings.routes.find((route) => route.rule === rule && (route.metric ?? metric) === metric);
  }

  private routedGroups(alert: Transition): Group[] {
    const { rule } = alert;
    return (this.routeOf(alert)?.channels ?? []).map((channel) => {
      let group = this.groups.find((candidate) => candidate.rule === rule && candidate.channel === channel);
      if (!group)
        this.groups.push((group = new Group({ rule, channel, queue: [], told: [], sentAt: 0, repeatedAt: 0 })));
      return group;
    });
  }

  private firingAlerts(): Transition[] {
    return this.source
      .all()
      .filter((alert) => alert.state === 'firing' && !alert.historic)
      .map((alert) => ({ ...alert }));
  }

  private flushAt(group: Group): number {
    return group.hasQueue ? group.sentAt + this.settings.groupIntervalMs : Infinity;
  }

  private refreshMs(group: Group): number | undefined {
    return this.settings.channels.find(({ name }) => name === group.channel)?.refreshMs;
  }

  private repeatAt(group: Group): number {
    if (group.told.size === 0) return Infinity;
    const remindMs = Math.max(this.settings.repeatIntervalMs || Infinity, this.routeOf(group)?.leastRepeatMs ?? 0);
    return group.repeatedAt + (this.refreshMs(group) ?? remindMs);
  }

  private flush(group: Group, nowMs: number): Notification[] {
    if (group.told.size === 0) group.repeatedAt = nowMs;
    const messages = group.flush((alert) => this.isSilenced(alert));
    if (messages.length > 0) group.sentAt = nowMs;
    return messages.map(({ alerts, firing }) => {
      const located = alerts.map((alert) => this.source.locate(alert));
      return this.notification(group, 'transition', located, firing, nowMs);
    });
  }

  private repeat(group: Group, nowMs: number): Notification[] {
    group.repeatedAt = nowMs;
    // A silence stops reminders but not refreshes: without those the receiver would announce a recovery.
    const kind = this.refreshMs(group) ? 'refresh' : 'reminder';
    const isDue = (alert: Transition): boolean =>
      kind === 'refresh' || (!this.isSilenced(alert) && this.routeOf(alert)?.channels.includes(group.channel) === true);
    const alerts = this.firingAlerts().filter((alert) => group.told.has(alert.id) && isDue(alert));
    return inMessages(alerts).map((part) => this.notification(group, kind, part, group.told.size, nowMs));
  }

  private notification(
    { rule, channel }: Group,
    kind: Notification['kind'],
    alerts: Transition[],
    firing: number,
    createdAt: number,
  ): Notification {
    const id = `msg_${stableId(this.origin, this.dispatched++, createdAt)}`;
    return { id, channel, rule, groupId: stableId(this.origin, rule), kind, createdAt, alerts, firing };
  }
}
