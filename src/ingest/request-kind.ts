import { callKey, OWN_TIME } from '../codec/call-key.js';
import { routeOf } from '../codec/route.js';
import { isFailure, type SeriesKey, type Subject, subjectOf } from '../codec/series-key.js';

/** The cache is emptied when its keys add up to this many characters, which takes about 30 MB. */
const MAX_CACHED_CHARACTERS = 8 * 2 ** 20;
/** What the objects of one kind count for, beside its keys. */
const CHARACTERS_PER_KIND = 200;

const cache = new Map<SeriesKey, RequestKind>();
let cachedCharacters = 0;

function countCached(characters: number): void {
  cachedCharacters += characters;
  if (cachedCharacters <= MAX_CACHED_CHARACTERS) return;
  cache.clear();
  cachedCharacters = 0;
}

/**
 * What the key of a series says about its requests, for their calls and examples. Working that out costs several times
 * as much as decoding a sample, so it is cached from batch to batch.
 */
export class RequestKind {
  readonly route: string;
  readonly hasFailed: boolean;
  /** The name that all kinds share whose requests compete for the same places as examples. */
  readonly contest: string;
  private readonly callKeys = new Map<string, SeriesKey>();

  private constructor(
    private readonly subject: Subject,
    private readonly instanceLabels: readonly string[],
  ) {
    this.route = routeOf(subject.labels, instanceLabels);
    this.hasFailed = isFailure(subject.labels);
    this.contest = `${this.hasFailed ? 'failed' : 'served'} ${subject.metric}`;
  }

  static of(key: SeriesKey, instanceLabelsOf: (metric: string) => readonly string[]): RequestKind {
    const known = cache.get(key);
    if (known && known.instanceLabels === instanceLabelsOf(known.subject.metric)) return known;
    const subject = subjectOf(key);
    const kind = new RequestKind(subject, instanceLabelsOf(subject.metric));
    countCached(3 * key.length + CHARACTERS_PER_KIND);
    cache.set(key, kind);
    return kind;
  }

  /** Returns the key of the series of a call that is not known to have failed, or of the request's own time. */
  callKey(name: string): SeriesKey {
    let key = this.callKeys.get(name);
    if (key !== undefined) return key;
    key = callKey(this.subject, { name, hasFailed: name === OWN_TIME && this.hasFailed }, this.instanceLabels);
    countCached(2 * key.length);
    this.callKeys.set(name, key);
    return key;
  }
}
