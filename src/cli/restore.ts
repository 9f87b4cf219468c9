import { resolve } from 'node:path';
import { restoreBackup } from '../store/sqlite/backup.js';
import { type ConfigOptions, dataDirOf } from './config-options.js';

export function restore(file: string, options: ConfigOptions): void {
  const directory = dataDirOf(options);
  restoreBackup(resolve(file), directory);
  console.log(`Restored ${file} into ${directory}.`);
}
