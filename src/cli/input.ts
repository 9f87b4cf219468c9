import { createReadStream, statSync } from 'node:fs';
import { basename } from 'node:path';
import { Presets, SingleBar } from 'cli-progress';
import { plural } from '../codec/plural.js';
import { AmbiguousInput, type FileOptions } from '../ingest/files/options.js';
import { FileReader } from '../ingest/files/read.js';
import { type FileBatch, Rows } from '../ingest/files/rows.js';
import { UnreadableInput } from '../ingest/fault.js';
import { oneLine } from '../notify/wording.js';
import { DRY_AFTER_MS, DrySpell } from './input/dry-spell.js';
import { UsageError } from './errors.js';

const BAR_FROM_BYTES = 4 * 2 ** 20;

/** The file that a command reads, or `-` for stdin, and what the person is told about it on stderr. */
export class Input {
  readonly rows: Rows;
  /** Set for a second reading, about which all has been said. */
  isQuiet = false;
  private readonly name: string;
  private readonly said = new Set<string>();
  private readonly drySpell = new DrySpell();

  /** @param path where to read it, if that is a copy. */
  constructor(
    given: string,
    options: FileOptions,
    timeOfUntimed: (position: number) => number,
    private readonly path = given,
  ) {
    this.name = given === '-' ? 'stdin' : given;
    if (options.encoding) checkEncoding(options.encoding);
    this.rows = new Rows(
      options,
      basename(this.name).replace(/(?<=.)\.[a-z]+(?:\.\d+)?(?:\.gz)?$/i, ''),
      timeOfUntimed,
    );
    this.rows.now = Date.now;
  }

  /** @throws UsageError if it is no file. */
  checked(mayBeMissing = false): this {
    const status = this.path === '-' ? null : statSync(this.path, { throwIfNoEntry: false });
    if (status?.isDirectory()) throw new UsageError(`${this.path}: this is a folder`);
    if (status === undefined && !mayBeMissing) throw new UsageError(`${this.path}: there is no such file`);
    return this;
  }

  /** @param live whether samples are wanted as they come. */
  async *batches(live: boolean, source?: AsyncIterable<Buffer>): AsyncGenerator<FileBatch> {
    const isEndless = live && (source !== undefined || this.path === '-');
    const reader = new FileReader(this.checked().rows, live);
    const watch = isEndless ? setInterval(() => this.report(reader), DRY_AFTER_MS / 4).unref() : undefined;
    try {
      for await (const batch of reader.batches(source ?? this.withProgress())) if (batch.times.length > 0) yield batch;
    } catch (error) {
      this.rethrow(error);
    } finally {
      clearInterval(watch);
    }
    if (this.isQuiet) return;
    this.describe(reader);
    this.account();
    if (this.rows.samples === 0 && !source) throw new Error(`${this.name}: there are no samples in it`);
  }

  /** Names the file in an error of reading. */
  rethrow(error: unknown): never {
    if (error instanceof AmbiguousInput) throw new UsageError(this.named(error.message));
    throw error instanceof UnreadableInput ? new Error(this.named(error.message), { cause: error }) : error;
  }

  /** For a source that is being written: says how it is read, and warns when its lines give no samples. */
  report(reader: FileReader): void {
    if (this.drySpell.endsWith(this.rows)) return this.describe(reader);
    const why = this.drySpell.warning(this.rows, reader, performance.now());
    if (why) this.say(`warning: its latest lines give no samples; ${why}`);
  }

  private async *withProgress(): AsyncGenerator<Buffer> {
    const bar = new SingleBar(
      { format: '{bar} {percentage}%, {eta_formatted} left', clearOnComplete: true },
      Presets.shades_classic,
    );
    const size = this.path === '-' ? 0 : statSync(this.path).size;
    if (size >= BAR_FROM_BYTES) bar.start(size, 0);
    try {
      for await (const chunk of (this.path === '-'
        ? process.stdin
        : createReadStream(this.path)) as AsyncIterable<Buffer>) {
        bar.increment(chunk.length);
        yield chunk;
      }
    } finally {
      bar.stop();
    }
  }

  private describe({ description }: FileReader): void {
    for (const message of [...(description ? [`read as ${description}`] : []), ...this.rows.notes]) {
      if (!this.said.has(message)) this.say(message);
      this.said.add(message);
    }
  }

  account(): void {
    const { samples, skipped, ignored, skips } = this.rows;
    this.say(
      `${plural(samples, 'sample')}, ${plural(skipped, 'line')} skipped${ignored > 0 ? `, ${plural(ignored, 'line')} about other things` : ''}`,
    );
    for (const [reason, { count: lines, firstLine, example }] of skips) {
      console.error(oneLine(`  ${plural(lines, 'line')}: ${reason} (first at line ${firstLine}: ${example})`));
    }
  }

  say(message: string): void {
    console.error(this.named(message));
  }

  private named(message: string): string {
    return `${oneLine(this.name)}: ${message.split('\n').map(oneLine).join('\n')}`;
  }
}

export function checkEncoding(encoding: string): void {
  try {
    new TextDecoder(encoding);
  } catch {
    throw new UsageError(`--encoding: "${encoding}" is not known; examples are windows-1251, shift_jis and utf-16le`);
  }
}
