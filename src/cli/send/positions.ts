import { createHash } from 'node:crypto';
import { accessSync, constants, mkdirSync } from 'node:fs';
import { open, readFile, rename, rm } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { z } from 'zod';
import { Generation } from '../../ingest/files/follow/generation.js';
import { UsageError } from '../errors.js';
import type { Parcel } from './upload.js';

const bytes = z.base64().transform((text): Buffer => Buffer.from(text, 'base64'));
const positionSchema = z.object({
  generations: z.array(z.object({ start: bytes, tail: bytes, offset: z.number(), inode: z.string().optional() })),
  parcel: z.object({ key: z.string(), samples: z.array(z.looseObject({})) }).optional(),
});
const patternSchema = z.object({ paths: z.array(z.string()) });

export interface Position {
  readonly generations: Generation[];
  /** The last samples before that position, if the server may not have them yet. */
  readonly parcel?: Parcel;
}

function usualFolder(): string {
  const { STATE_DIRECTORY, XDG_STATE_HOME } = process.env;
  return STATE_DIRECTORY?.split(':')[0] ?? join(XDG_STATE_HOME || join(homedir(), '.local', 'state'), 'lagwatch');
}

/** Keeps how far each log has been sent, in a file for each log and destination. */
export class Positions {
  /** Undefined if nothing can be kept. */
  readonly folder: string | undefined;

  /** @param destination what else sets one sender's positions apart from another's. */
  constructor(
    given: string | undefined,
    private readonly destination: string,
  ) {
    try {
      const folder = given ?? usualFolder();
      mkdirSync(folder, { recursive: true, mode: 0o700 });
      accessSync(folder, constants.W_OK);
      this.folder = folder;
    } catch (error) {
      if (given !== undefined) throw new UsageError(`--state-dir: ${(error as Error).message}`);
      console.error(
        `The position cannot be kept, so a restart will lose or repeat lines; give a --state-dir. ${(error as Error).message}`,
      );
    }
  }

  async load(path: string): Promise<Position | undefined> {
    const saved = await this.read('log', path, positionSchema);
    return saved && { ...saved, generations: saved.generations.map((one) => Object.assign(new Generation(), one)) };
  }

  save(path: string, { generations, parcel }: Position): Promise<void> {
    const plain = generations.map(({ start, tail, offset, inode }) => ({
      start: start.toString('base64'),
      tail: tail.toString('base64'),
      offset,
      inode,
    }));
    return this.write('log', path, { generations: plain, parcel });
  }

  async forget(path: string): Promise<void> {
    if (this.folder !== undefined) await rm(this.fileOf('log', path), { force: true });
  }

  /** The logs that a pattern had matched. Undefined if it has never been followed. */
  async loadPaths(pattern: string): Promise<string[] | undefined> {
    return (await this.read('pattern', pattern, patternSchema))?.paths;
  }

  savePaths(pattern: string, paths: readonly string[]): Promise<void> {
    return this.write('pattern', pattern, { paths });
  }

  private fileOf(kind: string, name: string): string {
    const hash = createHash('sha256')
      .update(JSON.stringify([this.destination, name]))
      .digest('hex');
    return join(this.folder ?? '', `${kind}-${hash.slice(0, 24)}.json`);
  }

  private async read<Saved>(kind: string, name: string, schema: z.ZodType<Saved>): Promise<Saved | undefined> {
    if (this.folder === undefined) return undefined;
    try {
      return schema.parse(JSON.parse(await readFile(this.fileOf(kind, name), 'utf8')));
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
      throw new Error(
        `${this.fileOf(kind, name)}, the position in ${name}, cannot be read; delete it to begin afresh`,
        { cause: error },
      );
    }
  }

  /** It replaces the old file whole, and only once it is on disk. */
  private async write(kind: string, name: string, content: object): Promise<void> {
    if (this.folder === undefined) return;
    const path = this.fileOf(kind, name);
    const file = await open(`${path}.new`, 'w', 0o600);
    try {
      await file.writeFile(JSON.stringify({ [kind]: name, ...content }));
      await file.datasync();
    } finally {
      await file.close();
    }
    await rename(`${path}.new`, path);
  }
}
