import { createReadStream, statSync } from 'node:fs';
import { basename } from 'node:path';
import { Presets, SingleBar } from 'cli-progress';
import { AmbiguousInput, type FileOptions } from '../ingest/files/options.js';
import { FileReader } from '../ingest/files/read.js';
import { Rows } from '../ingest/files/rows.js';
import { UnreadableInput } from '../ingest/fault.js';
import type { Batch } from '../codec/batch.js';
import { oneLine } from '../notify/wording.js';
import { UsageError } from './errors.js';

const BAR_FROM_BYTES = 4 * 2 ** 20;

export const count = (amount: number, noun: string): string =>
  `${amount.toLocaleString('en-US')} ${noun}${amount === 1 ? '' : 's'}`;

/** The file that a command reads, or `-` for stdin, and what the person is told about it on stderr. */
export class Input {
  readonly rows: Rows;
  /** Set for a second reading, about which all has been said. */
  isQuiet = false;
  private readonly name: string;
  private readonly size: number;
  private described = false;

  /** @param path where to read it, if that is a copy. */
  constructor(
    given: string,
    options: FileOptions,
    timeOfUntimed: (position: number) => number,
    private readonly path = given,
  ) {
    this.name = given === '-' ? 'stdin' : given;
    const status = path === '-' ? undefined : statSync(path, { throwIfNoEntry: false });
    if (path !== '-' && (!status || status.isDirectory()))
      throw new UsageError(`${path}: ${status ? 'this is a folder' : 'there is no such file'}`);
    this.size = status?.size ?? 0;
    if (options.encoding) checkEncoding(options.encoding);
    this.rows = new Rows(
      options,
      basename(this.name).replace(/(?<=.)\.[a-z]+(?:\.\d+)?(?:\.gz)?$/i, ''),
      timeOfUntimed,
    );
  }

  /** @param live whether samples are wanted as they come. */
  async *batches(live: boolean, source?: AsyncIterable<Buffer>): AsyncGenerator<Batch> {
    const reader = new FileReader(this.rows, live);
    try {
      for await (const batch of reader.batches(source ?? this.withProgress())) {
        if (batch.times.length === 0) continue;
        if (source) this.describe(reader);
        yield batch;
      }
    } catch (error) {
      if (error instanceof AmbiguousInput) throw new UsageError(oneLine(`${this.name}: ${error.message}`));
      if (error instanceof UnreadableInput)
        throw new Error(oneLine(`${this.name}: ${error.message}`), { cause: error });
      throw error;
    }
    if (this.isQuiet) return;
    this.describe(reader);
    this.account();
    if (this.rows.samples === 0 && !source) throw new Error(`${this.name}: there are no samples in it`);
  }

  private async *withProgress(): AsyncGenerator<Buffer> {
    const bar = new SingleBar(
      { format: '{bar} {percentage}%, {eta_formatted} left', clearOnComplete: true },
      Presets.shades_classic,
    );
    if (this.size >= BAR_FROM_BYTES) bar.start(this.size, 0);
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
    if (description && !this.described) this.say(`read as ${description}`);
    this.described = true;
  }

  private account(): void {
    const { samples, skipped, ignored, skips, notes } = this.rows;
    for (const note of notes) this.say(note);
    this.say(
      `${count(samples, 'sample')}, ${count(skipped, 'line')} skipped${ignored > 0 ? `, ${count(ignored, 'line')} about other things` : ''}`,
    );
    for (const [reason, { count: lines, firstLine, example }] of skips) {
      console.error(oneLine(`  ${count(lines, 'line')}: ${reason} (first at line ${firstLine}: ${example})`));
    }
  }

  private say(message: string): void {
    console.error(oneLine(`${this.name}: ${message}`));
  }
}

function checkEncoding(encoding: string): void {
  try {
    new TextDecoder(encoding);
  } catch {
    throw new UsageError(`--encoding: "${encoding}" is not known; examples are windows-1251, shift_jis and utf-16le`);
  }
}
