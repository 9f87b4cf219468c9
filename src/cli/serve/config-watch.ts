import { createHash } from 'node:crypto';
import { readFileSync, statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { configFileOf, type ConfigSource } from '../../config/load.js';
import { referencedFiles } from '../../config/variables.js';
import { readYamlFile } from '../../config/yaml-file.js';

const POLL_MS = 500;
const MAX_HASHED_BYTES = 16 * 2 ** 20;

/**
 * Notices changes of the config and of the secret files that it names. It reads them by name, since the file system
 * sends no event for a file when a symlink further up is swapped, nor any on many mounts.
 */
export class ConfigWatch {
  private loaded: string;
  private secrets = { ofConfig: '', files: [] as string[] };

  /** Make it before the config is first read, so that no change falls between the two. */
  constructor(private readonly source: ConfigSource) {
    this.loaded = this.look();
  }

  /** Reloads once the files have changed and then stood still for a moment, as they do not while being written. */
  async run(reload: () => Promise<void>, signal: AbortSignal): Promise<void> {
    for (let before = this.loaded; await sleep(POLL_MS, true, { signal }).catch(() => false);) {
      const now = this.look();
      if (now === before && now !== this.loaded) {
        this.loaded = now;
        await reload();
      }
      before = now;
    }
  }

  private look(): string {
    const file = configFileOf(this.source);
    const config = digestOf(file);
    if (file !== undefined && config !== this.secrets.ofConfig)
      this.secrets = { ofConfig: config, files: namedIn(file) };
    return [config, ...[...this.secrets.files, this.source.env.LAGWATCH_TOKEN_FILE].map(digestOf)].join();
  }
}

function namedIn(configFile: string): string[] {
  try {
    return referencedFiles(readYamlFile(configFile).content);
  } catch {
    return [];
  }
}

/** Empty for what cannot be read. */
function digestOf(file: string | undefined): string {
  try {
    const stats = statSync(file ?? '');
    if (!stats.isFile() || stats.size > MAX_HASHED_BYTES) return '';
    return createHash('sha256')
      .update(readFileSync(file ?? ''))
      .digest('hex');
  } catch {
    return '';
  }
}
