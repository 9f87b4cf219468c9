import { ok } from 'node:assert';
import { setImmediate } from 'node:timers/promises';
import { getHeapStatistics } from 'node:v8';
import { seeded } from '../support/numbers.js';
import { type Below, type Kind, mutate } from './mutate.js';

const MAX_CPU_MS = 1000;
const MAX_ALLOCATED_BYTES = 256 * 2 ** 20;

export interface Parser {
  readonly name: string;
  readonly kind: Kind;
  /** Valid inputs. */
  readonly seeds: readonly Uint8Array[];
  /** The errors that it throws on purpose. */
  readonly refusals: readonly (new (...parameters: never[]) => Error)[];
  /** More time than a second, for long input to a parser that is slow but linear. */
  readonly msPerKiB?: number;
  /** @returns false for a refusal that is not thrown. */
  read(input: Buffer): unknown;
}

export interface Fault {
  readonly parser: string;
  readonly problem: string;
  readonly input: Buffer;
}

function cpuMs(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

/** Gives parsers damaged inputs. The same seed gives each parser the same inputs in the same order. */
export class Fuzzer {
  readonly counts;
  /** The shortest input for each place that has failed. */
  readonly faults = new Map<string, Fault>();
  private readonly randoms: Below[];

  constructor(
    private readonly parsers: readonly Parser[],
    seed: number,
    private readonly beforeCase?: (parser: number, input: Buffer) => void,
  ) {
    this.randoms = parsers.map(() => seeded(seed)).map((random) => (limit) => Math.floor(random() * limit));
    this.counts = parsers.map(({ name }) => ({ name, cases: 0, accepted: 0, failed: 0, slowestMs: 0 }));
  }

  /** A seed that is refused as it stands would test nothing. */
  async checkSeeds(): Promise<void> {
    for (const { name, seeds, read } of this.parsers) {
      for (const [index, seed] of seeds.entries()) {
        try {
          ok((await read(Buffer.from(seed))) !== false);
        } catch (cause) {
          throw new Error(`${name}: seed ${index} is refused`, { cause });
        }
      }
    }
  }

  /** Time is not judged here, so that the result is the same on any machine. */
  async runCases(casesOf: (parser: Parser) => number): Promise<void> {
    for (const [index, parser] of this.parsers.entries()) {
      for (let left = casesOf(parser); left > 0; left--) await this.runCase(index, Infinity);
    }
  }

  /** Each parser gets this long, by the clock and in CPU time, so that a busy machine does not shorten the test. */
  async runEachFor(ms: number): Promise<void> {
    for (const index of this.parsers.keys()) {
      const [end, cpuEnd] = [performance.now() + ms, cpuMs() + ms];
      while (performance.now() < end || cpuMs() < cpuEnd) await this.runCase(index, MAX_CPU_MS);
    }
  }

  private async runCase(index: number, maxCpuMs: number): Promise<void> {
    const [parser, count] = [this.parsers[index], this.counts[index]];
    const input = mutate(parser.seeds, parser.kind, this.randoms[index]);
    const fail = (place: string, problem: string) => {
      const key = `${parser.name} ${place}`;
      count.failed++;
      if (input.length < (this.faults.get(key)?.input.length ?? Infinity)) {
        this.faults.set(key, { parser: parser.name, problem, input });
      }
    };
    this.beforeCase?.(index, input);
    const [bytesBefore, startedAt] = [getHeapStatistics().external_memory, cpuMs()];
    try {
      if ((await parser.read(input)) !== false) count.accepted++;
    } catch (error) {
      const stack = String((error as Error).stack);
      if (!parser.refusals.some((type) => error instanceof type))
        fail(/at .*[/\\]src[/\\].*/.exec(stack)?.[0] ?? '', stack);
    }
    const [tookMs, allocated] = [cpuMs() - startedAt, getHeapStatistics().external_memory - bytesBefore];
    if (tookMs > Math.max(maxCpuMs, ((parser.msPerKiB ?? 0) * input.length) / 1024))
      fail('time', `took ${Math.round(tookMs)} ms`);
    if (allocated > MAX_ALLOCATED_BYTES) fail('memory', `allocated ${allocated} bytes`);
    count.cases++;
    count.slowestMs = Math.max(count.slowestMs, Math.round(tookMs));
    // Node frees some memory, such as zlib's after an error, only when the event loop turns.
    if (count.cases % 100 === 0) await setImmediate();
  }
}
