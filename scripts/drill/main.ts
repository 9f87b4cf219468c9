/** `npm run drill`: injects faults into a real stack in real time, and checks the pages that Lagwatch sends. */
import { availableParallelism, constants, loadavg } from 'node:os';
import { Command } from 'commander';
import { onCleanup, runCleanups } from '../../test/support/cleanup.js';
import { openInbox } from './inbox.js';
import { checkCalls, learn, play } from './play.js';
import { SCENARIOS } from './scenarios.js';
import { startStack } from './stack/stack.js';
import { MINUTE, say } from './timeline.js';

const { stackOnly } = new Command('npm run drill --')
  .option('--stack-only', 'stop once Lagwatch sees the stack and its calls')
  .parse()
  .opts<{ stackOnly?: boolean }>();

const problems: string[] = [];

async function drill(): Promise<void> {
  const inbox = await openInbox();
  const stack = await startStack(inbox.channels);
  say(`The stack is up. The dashboard is at ${stack.lagwatch.url}`);
  // Other work on the machine can slow the services down for real. These lines show whether it did.
  const timer = setInterval(() => {
    say(`${stack.load.takeSummary()}; load average ${loadavg()[0].toFixed(1)} on ${availableParallelism()} cores`);
  }, MINUTE);
  onCleanup(() => clearInterval(timer));

  problems.push(...(await checkCalls(stack)));
  if (stackOnly || problems.length > 0) return;
  problems.push(...(await learn(stack, inbox)));
  for (const scenario of SCENARIOS) problems.push(...(await play(scenario, stack, inbox)));
}

const interrupted = new Promise<void>((resolve) => {
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
    process.on(signal, () => {
      process.exitCode = 128 + constants.signals[signal];
      problems.push(`It was stopped by ${signal}.`);
      resolve();
    });
  }
});
await Promise.race([drill(), interrupted]).catch((error: Error) => problems.push(error.message));
const passed = stackOnly ? 'The stack works.' : 'The drill passed.';
say(problems.length > 0 ? `The drill failed.\n${problems.join('\n')}` : passed);
process.exitCode ??= problems.length > 0 ? 1 : 0;
await runCleanups();
process.exit();
