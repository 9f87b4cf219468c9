import fc from 'fast-check';
import { runCleanups } from './cleanup.js';

fc.configureGlobal({ seed: Number(process.env.SEED ?? 20_261_221) });
afterEach(runCleanups, 60_000);
