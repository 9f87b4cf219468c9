import { resolve } from 'node:path';
import { backUp } from '../store/sqlite/backup.js';
import { type ConfigOptions, dataDirOf } from './config-options.js';

export function backup(file: string, options: ConfigOptions): void {
  const directory = dataDirOf(options);
  backUp(directory, resolve(file));
  console.log(`Backed up ${directory} to ${file}.`);
}
