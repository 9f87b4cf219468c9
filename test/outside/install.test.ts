import { cpSync, existsSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { pathToFileURL } from 'node:url';
import { tempDir } from '../support/cleanup.js';
import { Client } from '../support/client.js';
import { Program, ROOT, run } from '../support/process.js';

const INSTALL = ['install', '--prefer-offline', '--no-audit', '--no-fund'];
const TIMEOUT_MS = 900_000;

async function succeed(cwd: string, command: string, args: string[], env = {}): Promise<string> {
  const { status, stdout, stderr } = await run(command, args, { cwd, env });
  if (status !== 0) throw new Error(`${command} ${args.join(' ')} ended with ${status}:\n${stdout}${stderr}`);
  return stdout;
}

/** The working tree, with nothing built or installed. */
function freshCheckout(): string {
  const directory = tempDir();
  const left = ['.git', 'node_modules', 'dist', 'data'].map((name) => join(ROOT, name));
  cpSync(ROOT, directory, { recursive: true, filter: (path) => !left.includes(path) });
  return directory;
}

async function projectWith(source: string): Promise<string> {
  const project = tempDir();
  writeFileSync(join(project, 'package.json'), '{ "private": true }');
  await succeed(project, 'npm', [...INSTALL, source]);
  return project;
}

function expectNothingElse(project: string): void {
  const installed = join(project, 'node_modules/lagwatch');
  const files = readdirSync(installed, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => relative(installed, join(entry.parentPath, entry.name)));
  const isBuilt = (file: string) => {
    const source = /^dist\/(?:cjs\/)?(.*)\.(?:js|d\.ts)$/.exec(file)?.[1];
    return source !== undefined && existsSync(join(ROOT, 'src', `${source}.ts`));
  };
  expect(files.filter((file) => !isBuilt(file) && !file.startsWith('node_modules/')).sort()).toEqual([
    'LICENSE',
    'README.md',
    'config/lagwatch.schema.json',
    'config/lagwatch.yaml',
    'dist/cjs/package.json',
    ...['app.css', 'app.js', 'icon.svg', 'index.html'].map((name) => `dist/ui/${name}`),
    'package.json',
  ]);
  expect(existsSync(join(project, 'node_modules/typescript'))).toBe(false);
}

async function expectToServe(project: string): Promise<Client> {
  const service = new Program(join(project, 'node_modules/.bin/lagwatch'), ['serve', '--port', '0'], {
    cwd: tempDir(),
  });
  const api = new Client(await service.listening());
  await api.send('checkout', [165, 256, 419, 329, 128]);
  expect(await api.alerts()).toMatchObject([{ rule: 'slow', metric: 'checkout', state: 'firing' }]);

  const assets = [...(await api.get('/')).matchAll(/(?:src|href)="([^"]+)"/g)].map(([, path]) => path);
  expect(assets).toContainEqual(expect.stringContaining('app.js'));
  for (const path of [...assets, 'docs', 'docs/static/swagger-ui-bundle.js'])
    expect(await api.get(`/${path}`)).not.toBe('');
  return api;
}

const CONSUMER = `
  import { createClient, type ClientStats } from 'lagwatch/client';
  import { MovingAverage } from 'lagwatch/filters';

  const average = new MovingAverage(2);
  const outputs: Float64Array = average.process([10, 20, 40]);
  // @ts-expect-error: were the types missing, this would pass.
  average.process('');
  const client = createClient();
  client.record('library', outputs[2]);
  // @ts-expect-error: likewise.
  client.stats.unknown;
  void client.close().then(() => console.log(JSON.stringify(client.stats satisfies ClientStats)));
`;

async function expectLibraries(project: string, api: Client): Promise<void> {
  const compilerOptions = {
    module: 'node16',
    target: 'es2022',
    strict: true,
    types: ['node'],
    typeRoots: [join(ROOT, 'node_modules/@types')],
  };
  const files = ['module.mts', 'common.cts'];
  for (const file of files) writeFileSync(join(project, file), CONSUMER);
  writeFileSync(join(project, 'tsconfig.json'), JSON.stringify({ compilerOptions, files }));
  await succeed(project, process.execPath, [join(ROOT, 'node_modules/typescript/bin/tsc')]);
  expect(readFileSync(join(project, 'common.cjs'), 'utf8')).toContain('require("lagwatch/filters")');

  for (const file of ['module.mjs', 'common.cjs']) {
    // Without the flag, Node would let CommonJS load the ES module, and a missing CommonJS build would go unnoticed.
    const args = ['--no-experimental-require-module', file];
    const output = await succeed(project, process.execPath, args, { LAGWATCH_URL: api.url });
    expect(JSON.parse(output)).toEqual({ sent: 1, buffered: 0, dropped: 0 });
  }
  expect(await api.series('library')).toMatchObject({ count: 2, last: 30 });
}

async function expectToEmbed(project: string): Promise<void> {
  const script = `
    import { startLagwatch } from 'lagwatch';
    const service = await startLagwatch({ config: { server: { port: 0 } } });
    console.log((await fetch(service.url + '/readyz')).status);
    await service.close();`;
  expect(await succeed(project, process.execPath, ['--input-type=module', '--eval', script])).toBe('200\n');
}

async function tarball(): Promise<string> {
  const checkout = freshCheckout();
  symlinkSync(join(ROOT, 'node_modules'), join(checkout, 'node_modules'));
  const output = await succeed(checkout, 'npm', ['pack', '--silent']);
  return join(checkout, output.trim().split('\n').at(-1)!);
}

async function gitUrl(): Promise<string> {
  const checkout = freshCheckout();
  const author = ['-c', 'user.name=test', '-c', 'user.email=test@example.com', '-c', 'commit.gpgSign=false'];
  for (const args of [['init'], ['add', '.'], [...author, 'commit', '--message', 'Test']])
    await succeed(checkout, 'git', args);
  return `git+${pathToFileURL(checkout).href}`;
}

// Neither our lock file nor our `overrides` reach such a project, so it gets the versions that a user gets.
test.each([
  ["npm pack's tarball", tarball],
  ['a git URL', gitUrl],
])(
  'installed from %s, it serves, alerts, shows the dashboard, and its libraries load with their types',
  async (_, source) => {
    const project = await projectWith(await source());
    expectNothingElse(project);
    await expectLibraries(project, await expectToServe(project));
    await expectToEmbed(project);
  },
  TIMEOUT_MS,
);

test('a build without the dev dependencies says what to do', async () => {
  expect(await run(process.execPath, ['scripts/build.js'], { cwd: freshCheckout() })).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('run "npm ci"'),
  });
});
