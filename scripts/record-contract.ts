import { writeFileSync } from 'node:fs';
import process from 'node:process';
import { compare, PARTS, recorded, snapshotFile } from '../test/contract/contract.js';

// This only ever adds. To break the contract on purpose, delete its line by hand, where a review will see it.
for (const [part, read] of Object.entries(PARTS)) {
  const before = recorded(part);
  const { added, removed } = compare(before, await read());
  writeFileSync(snapshotFile(part), `${[...before, ...added].sort().join('\n')}\n`);
  console.log(`${part}: ${added.length} added`);
  for (const promise of removed) console.error(`${part}: no longer holds: ${promise}`);
  if (removed.length > 0) process.exitCode = 1;
}
