import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import type { NodeFacts } from '../../store/storage.js';
import { Lease } from '../../store/jetstream/lease.js';
import { fairShare, type Member, Members } from './members.js';
import { type Site, Tenure } from '../../store/jetstream/jetstream-storage.js';

const ROUND_MS = 500;
/** The other nodes greet a new one at once. */
const GREETING_MS = 200;
const RETRY_MS = 2000;

/** One partition as this node sees it. Its lease is renewed while it is being recovered or saved, too. */
interface Seat {
  readonly partition: number;
  readonly lease: Lease;
  tenure?: Tenure;
  /** Being taken or given up. */
  change?: Promise<void>;
  renewal?: Promise<void>;
}

/** Keeps this node at its fair share of the partitions: takes free ones, renews its own, and gives up the excess. */
export class Steward {
  readonly id = `${hostname()}-${randomBytes(3).toString('hex')}`;
  readonly members: Members;
  readonly seats: readonly Seat[];
  private readonly site: Site;
  private leaving = false;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    site: Omit<Site, 'historyBytes'>,
    private readonly facts: () => NodeFacts,
  ) {
    const { layout } = site;
    this.site = { ...site, historyBytes: () => sumOfBytes(this.members.all()) };
    this.seats = layout.partitions.map((_, partition) => ({ partition, lease: new Lease(layout, partition, this.id) }));
    this.members = new Members(layout.connection, () => this.self());
  }

  /** Resolves when the partitions that are free have been asked for. */
  async start(): Promise<void> {
    this.members.announce();
    await sleep(GREETING_MS);
    this.timer = setInterval(() => this.round(), ROUND_MS);
    this.round();
  }

  /** Hands every partition over. */
  async stop(): Promise<void> {
    this.leaving = true;
    await Promise.all(
      this.seats.map(async (seat) => {
        while (seat.change) await seat.change;
        if (seat.tenure) await this.change(seat, () => this.giveUp(seat));
      }),
    );
    clearInterval(this.timer);
    this.members.announce();
  }

  private self(): Member {
    const taken = this.seats.filter(({ tenure, lease }) => tenure && lease.mine);
    return {
      ...this.facts(),
      id: this.id,
      partitions: taken.map(({ partition }) => partition),
      historyBytes: sumOfBytes(taken.flatMap(({ tenure }) => tenure?.archive ?? [])),
      leaving: this.leaving,
    };
  }

  private round(): void {
    this.members.announce();
    for (const seat of this.seats) if (seat.tenure) this.renew(seat);
    if (this.leaving) return;

    const members = this.members.all();
    const share = fairShare(this.id, members, this.seats.length);
    const own = this.seats.filter(({ tenure }) => tenure);
    for (const seat of own) {
      const mustGo = !seat.lease.mine || own.indexOf(seat) >= share;
      if (mustGo && !seat.change) void this.change(seat, () => this.giveUp(seat));
    }
    // Nodes that lack some begin at different places, so that they seldom ask for the same.
    const claimed = new Set(members.flatMap(({ partitions }) => partitions));
    const free = this.seats.filter(({ partition, tenure }) => !tenure && !claimed.has(partition));
    const lack = (member: Member): number =>
      Math.max(0, fairShare(member.id, members, this.seats.length) - member.partitions.length);
    const skipped = members.filter(({ id }) => id < this.id).reduce((sum, member) => sum + lack(member), 0);
    const wanted = Math.max(0, share - own.length);
    const first = Math.max(0, Math.min(skipped, free.length - wanted));
    for (const seat of free.slice(first, first + wanted))
      if (!seat.change) void this.change(seat, () => this.take(seat));
  }

  private renew(seat: Seat): void {
    seat.renewal ??= seat.lease
      .renew()
      // Either JetStream is away, which the store reports, or the lease is lost, which the next round sees.
      .catch(() => undefined)
      .finally(() => (seat.renewal = undefined));
  }

  private change(seat: Seat, work: () => Promise<void>): Promise<void> {
    return (seat.change = work().finally(() => {
      seat.change = undefined;
      this.members.announce();
    }));
  }

  private async take(seat: Seat): Promise<void> {
    const { partition, lease } = seat;
    if (!(await lease.acquire().catch(() => false))) return;
    seat.tenure = new Tenure(this.site, partition, lease);
    this.members.announce();
    try {
      await seat.tenure.begin();
      this.site.log.info(`took partition ${partition}`);
    } catch (error) {
      this.site.log.error(`cannot take partition ${partition}, and will try again: ${(error as Error).message}`);
      await this.giveUp(seat);
      await sleep(RETRY_MS);
    }
  }

  private async giveUp(seat: Seat): Promise<void> {
    const { partition, lease } = seat;
    const verb = lease.mine ? 'gave up' : 'lost';
    await seat.tenure?.end(this.leaving);
    // A lease that cannot be released runs out.
    await lease.release().catch(() => undefined);
    seat.tenure = undefined;
    this.site.log.info(`${verb} partition ${partition}`);
  }
}

function sumOfBytes(holders: readonly { historyBytes: number }[]): number {
  return holders.reduce((sum, { historyBytes }) => sum + historyBytes, 0);
}
