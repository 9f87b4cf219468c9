import type { HistoryBytes } from '../../history/retention.js';
import type { Connection } from '../../store/jetstream/connection.js';
import type { NodeFacts } from './router.js';

const SILENCE_MS = 2500;

/** What a node tells the others, twice a second. */
export interface Member extends NodeFacts {
  readonly id: string;
  readonly partitions: readonly number[];
  readonly historyBytes: HistoryBytes;
  readonly leaving: boolean;
}

/** The nodes that are alive, by their own word. This only guides who asks for a lease; the lease alone decides. */
export class Members {
  private readonly heard = new Map<string, { member: Member; at: number }>();
  private readonly subject: string;

  constructor(
    private readonly connection: Connection,
    private readonly self: () => Member,
  ) {
    this.subject = connection.membersSubject;
    connection.nats.subscribe(this.subject, {
      callback: (error, message) => {
        if (!error) this.hear(message.json<Member>());
      },
    });
  }

  /** In order of id, this node included. */
  all(): Member[] {
    const nowMs = performance.now();
    for (const [id, { at }] of this.heard) if (nowMs - at > SILENCE_MS) this.heard.delete(id);
    const others = [...this.heard.values()].map(({ member }) => member);
    const present = others.filter(({ leaving, partitions }) => !leaving || partitions.length > 0);
    return [...present, this.self()].sort((a, b) => (a.id < b.id ? -1 : 1));
  }

  announce(): void {
    if (this.connection.connected) this.connection.nats.publish(this.subject, JSON.stringify(this.self()));
  }

  private hear(member: Member): void {
    if (member.id === this.self().id) return;
    const isNew = !this.heard.has(member.id);
    this.heard.set(member.id, { member, at: performance.now() });
    if (isNew) this.announce();
  }
}

/** How many partitions a node should have. No two shares differ by more than one. */
export function fairShare(id: string, members: readonly Pick<Member, 'id' | 'leaving'>[], partitions: number): number {
  const staying = members.filter(({ leaving }) => !leaving);
  const rank = staying.findIndex((member) => member.id === id);
  return rank < 0 ? 0 : Math.floor(partitions / staying.length) + (rank < partitions % staying.length ? 1 : 0);
}
