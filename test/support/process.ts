import { type ChildProcess, spawn, type SpawnOptions } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { stringify } from 'yaml';
import { onCleanup, tempDir } from './cleanup.js';
import { Client } from './client.js';
import { until } from './waiting.js';

export const ROOT = fileURLToPath(new URL('../../', import.meta.url));
export const MAIN = join(ROOT, 'dist/cli/main.js');

/** A program that is killed when the test ends. */
export class Program {
  stdout = '';
  stderr = '';
  status: number | null | undefined;
  readonly exited: Promise<number | null>;
  readonly child: ChildProcess;

  constructor(command: string, args: string[], options: SpawnOptions = {}) {
    // The machine's extra certificates slow down each start of Node. Only npm needs them, for its registry.
    const isLeftOut = (name: string) =>
      name.startsWith('LAGWATCH_') || (name === 'NODE_EXTRA_CA_CERTS' && command === process.execPath);
    const inherited = Object.entries(process.env).filter(([name]) => !isLeftOut(name));
    this.child = spawn(command, args, { ...options, env: { ...Object.fromEntries(inherited), ...options.env } });
    this.child.stdout?.setEncoding('utf8').on('data', (text) => (this.stdout += text));
    this.child.stderr?.setEncoding('utf8').on('data', (text) => (this.stderr += text));
    this.child.on('error', (error) => (this.stderr += `cannot run ${command}: ${error.message}`));
    this.child.stdin?.on('error', () => undefined);
    this.exited = new Promise((resolve) => this.child.on('close', (status) => resolve((this.status = status))));
    onCleanup(() => this.stop('SIGKILL'));
  }

  stop(signal: NodeJS.Signals = 'SIGTERM'): Promise<number | null> {
    if (this.status === undefined) this.child.kill(signal);
    return this.exited;
  }

  /** Waits for the check, and fails at once with the program's output if it ends first. */
  async ready(check: () => unknown): Promise<void> {
    await until(async () => this.status !== undefined || Boolean(await check()), 120_000);
    if (this.status !== undefined) throw new Error(`${this.child.spawnfile} ended (${this.status}): ${this.stderr}`);
  }

  /** The address that a Lagwatch logs when it is ready. */
  async listening(): Promise<string> {
    const address = () => /listening on (https?:\/\/[^\s"]+)/.exec(this.stderr + this.stdout)?.[1];
    await this.ready(address);
    return address()!;
  }
}

export async function run(command: string, args: string[], options: SpawnOptions & { input?: string | Buffer } = {}) {
  const program = new Program(command, args, options);
  program.child.stdin?.end(options.input);
  await program.exited;
  return program;
}

export function lagwatch(args: string[], options: Parameters<typeof run>[2] = {}) {
  return run(process.execPath, [MAIN, ...args], { cwd: options.cwd ?? tempDir(), ...options });
}

/** The environment in which a program takes its Node for another version. */
export function claimingNode(version: string): Record<string, string> {
  const source = `Object.defineProperty(process.versions, 'node', { value: '${version}' })`;
  return { NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(source)}` };
}

/** The built service, as a process of its own. */
export class Server extends Client {
  program!: Program;
  readonly directory = tempDir();
  readonly configFile = join(this.directory, 'lagwatch.yaml');
  readonly dataDir = join(this.directory, 'data');

  constructor(config: object) {
    super('');
    this.writeConfig(config);
  }

  writeConfig(config: object): void {
    writeFileSync(this.configFile, stringify(config));
  }

  /** A restart comes back on the same port if one was given. `through` is a command that runs the service. */
  async start(options: SpawnOptions & { port?: number; main?: string; through?: string[] } = {}): Promise<this> {
    const args = [options.main ?? MAIN, 'serve', '--port', String(options.port ?? 0)];
    const [command, ...before] = [...(options.through ?? []), process.execPath];
    this.program = new Program(command, [...before, ...args], { cwd: this.directory, ...options });
    this.url = await this.program.listening();
    return this;
  }

  async restart(signal: NodeJS.Signals): Promise<void> {
    await this.program.stop(signal);
    await this.start();
  }
}

export function serve(config: object = {}, options?: Parameters<Server['start']>[0]): Promise<Server> {
  return new Server(config).start(options);
}
