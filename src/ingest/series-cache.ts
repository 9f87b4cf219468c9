import { type SeriesHandle, seriesHandle } from '../codec/batch.js';
import { Fault } from './intake.js';
import { nameSeries } from './naming.js';

const MAX_NODES = 2_000_000;
const MAX_CHARACTERS = 128 * 2 ** 20;

/** One step of a spelling. Most have a single next step, which is held inline to spare them a Map. */
class Step {
  handle: SeriesHandle | undefined;
  private firstWord: unknown;
  private first: Step | undefined;
  private others: Map<unknown, Step> | undefined;

  next(word: unknown): Step | undefined {
    return word === this.firstWord ? this.first : this.others?.get(word);
  }

  extend(word: unknown): Step {
    const step = new Step();
    if (this.first) (this.others ??= new Map()).set(word, step);
    else [this.firstWord, this.first] = [word, step];
    return step;
  }
}

/**
 * Finds a series from its metric and labels as a sender spells them, with no sorting, checking or allocation once
 * that spelling has been seen. When it is full it starts afresh.
 */
export class SeriesCache {
  private root = new Step();
  private nodes = 0;
  private characters = 0;

  find(metric: string, labels?: Readonly<Record<string, unknown>>): SeriesHandle | Fault {
    let step = this.root.next(metric);
    for (const name in labels) {
      if (!step) break;
      step = step.next(name)?.next(labels[name]);
    }
    return step?.handle ?? this.learn(metric, Object.entries(labels ?? {}));
  }

  private learn(metric: string, pairs: [string, unknown][]): SeriesHandle | Fault {
    const key = nameSeries(metric, pairs);
    if (key instanceof Fault) return key;
    if (this.nodes > MAX_NODES || this.characters > MAX_CHARACTERS) {
      this.root = new Step();
      this.nodes = this.characters = 0;
    }
    let step = this.follow(this.root, metric);
    for (const [name, value] of pairs) step = this.follow(this.follow(step, name), value);
    this.characters += key.length;
    return (step.handle = seriesHandle(key));
  }

  private follow(step: Step, word: unknown): Step {
    const known = step.next(word);
    if (known) return known;
    this.nodes++;
    // A word may be a slice of a whole request or file, which it would keep alive; the clone stands alone.
    return step.extend(typeof word === 'string' && word.length > 12 ? JSON.parse(JSON.stringify(word)) : word);
  }
}
