import { checkExposure } from '../config/exposure.js';
import { configFileOf, loadConfig } from '../config/load.js';
import { type ConfigOptions, configSource } from './config-options.js';

export function check(options: ConfigOptions): void {
  const source = configSource(options);
  const config = loadConfig(source);
  checkExposure(config);
  const names = (items: string[]): string => items.join(', ') || 'none';
  console.log(`${configFileOf(source) ?? 'There is no config file; the built-in config'} is valid.`);
  console.log(`  rules:    ${names(config.rules.map(({ name }) => name))}`);
  console.log(`  channels: ${names(Object.keys(config.channels))}`);
}
