import { Worker } from 'node:worker_threads';
import { MAX_INPUT_BYTES } from './mutate.js';

const WATCH = `
  const { writeFileSync, writeSync } = require('node:fs');
  const { state, input, file } = require('node:worker_threads').workerData;
  let [watched, cpuBefore, seconds] = [0, process.cpuUsage(), 0];
  setInterval(() => {
    if (state[0] !== watched) [watched, cpuBefore, seconds] = [state[0], process.cpuUsage(), 0];
    // A busy machine can hold up any case, so the limit on wall time is far longer than that on CPU time.
    const hangs = process.cpuUsage(cpuBefore).user > 30e6 || ++seconds > 600;
    if (!hangs && process.memoryUsage.rss() < 2 ** 31) return;
    const problem = hangs ? 'A case hangs' : 'The process has grown to 2 GB, in this case or over many';
    writeFileSync(file, input.subarray(0, state[1]));
    writeSync(2, problem + '. The input for parser ' + state[2] + ' is in ' + file + '\\n');
    process.kill(process.pid, 'SIGKILL');
  }, 1000);
`;

/**
 * A thread that ends this process if a case never returns or memory runs away, and saves that case's input.
 * @returns what to call before each case.
 */
export function startWatchdog(file: string): (parser: number, input: Buffer) => void {
  const state = new Int32Array(new SharedArrayBuffer(12));
  const shared = new Uint8Array(new SharedArrayBuffer(MAX_INPUT_BYTES));
  new Worker(WATCH, { eval: true, execArgv: [], workerData: { state, input: shared, file } }).unref();
  return (parser, input) => {
    shared.set(input);
    state[1] = input.length;
    state[2] = parser;
    Atomics.add(state, 0, 1);
  };
}
