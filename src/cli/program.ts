import { Command } from 'commander';
import { version } from '../package.js';
import type { FilterOptions } from './filter.js';

/** Every command and flag. A command's code is loaded only when it runs, so that none waits for the server's. */
export function program(): Command {
  const root = new Command('lagwatch')
    .description('Watches response times, and alerts within moments when a server turns slow.')
    .version(version)
    .showHelpAfterError('(add --help for usage)')
    .exitOverride();
  const command = (usage: string, description: string, example: string): Command =>
    root.command(usage).description(description).addHelpText('after', `\nExample:\n  lagwatch ${example}`);
  const config = ['-c, --config <file>', 'the YAML config (default: lagwatch.yaml, if there is one)'] as const;
  const dataDir = ['--data-dir <dir>', 'where the data is kept (default: ./data)'] as const;
  root.addHelpText('after', '\nExample:\n  lagwatch serve');

  command('serve', 'run the service', 'serve --config lagwatch.yaml --port 8470')
    .option(...config)
    .option('--host <host>', 'the address to listen on (default: 127.0.0.1)')
    .option('--port <port>', 'the port, or 0 for any free one (default: 8470)')
    .option(...dataDir)
    .action(async (options: object) => (await import('./serve.js')).serve(options));

  command('check', 'check a config', 'check --config lagwatch.yaml --send ops')
    .option(...config)
    .option('--send <channel>', "send a test notification, and show the receiver's answer")
    .action(async (options: object) => (await import('./check.js')).check(options));

  command(
    'filter <spec...>',
    'compare averages: how fast each reacts, and how much noise it lets through',
    'filter moving:30 leaky:0.9333 --plot averages.svg',
  )
    .addHelpText(
      'after',
      '\nSpecs:\n  moving:WINDOW  ewma:BETA  ewma:HALF-LIFE  leaky:ALPHA  pdma:ETA  slope:WINDOW  fir:TAP,TAP,...  iir:B,B,.../A,A,...',
    )
    .option('--interval <duration>', 'the time between samples, which matters for a half-life', '1s')
    .option('--json', 'print JSON')
    .option('--plot <file>', 'draw impulse, step, magnitude and group delay as SVG')
    .action(async (specs: string[], options: FilterOptions) => (await import('./filter.js')).filter(specs, options));

  command('backup <out>', 'copy the data into one file, also while the service runs', 'backup lagwatch.backup')
    .option(...config)
    .option(...dataDir)
    .action(async (file: string, options: object) => (await import('./backup.js')).backup(file, options));

  command('restore <in>', 'fill an empty data directory from a backup', 'restore lagwatch.backup --data-dir ./data')
    .option(...config)
    .option(...dataDir)
    .action(async (file: string, options: object) => (await import('./restore.js')).restore(file, options));

  return root;
}
