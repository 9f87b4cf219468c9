import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { chmodSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import process from 'node:process';

// npm leaves out the dev dependencies under --omit=dev, and also when it builds a git URL for a global install.
const { buildSync } = await import('esbuild').catch((error) => {
  if (error.code !== 'ERR_MODULE_NOT_FOUND') throw error;
  process.stderr.write(
    'Building Lagwatch needs its dev dependencies. In a checkout, run "npm ci".\n' +
      'To install a git URL globally, run "npm pack URL" and install the file that it makes.\n',
  );
  process.exit(1);
});

const INPUTS = ['src', 'scripts/build.js', 'package.json', 'package-lock.json', 'tsconfig.json', 'tsconfig.cjs.json'];
const LAST_BUILD = 'node_modules/.cache/lagwatch/build.sha256';

/** A hash of the names and contents of these files and folders. */
function hashOf(paths) {
  const hash = createHash('sha256');
  const add = (path) => {
    if (!existsSync(path)) return;
    const stats = statSync(path);
    if (stats.isDirectory()) for (const name of readdirSync(path).sort()) add(join(path, name));
    else hash.update(`${path}\0${stats.size}\0`).update(readFileSync(path));
  };
  for (const path of paths) add(path);
  return hash.digest('hex');
}

// The inputs are read first, so that an edit during the build counts as a change next time.
const inputs = hashOf(INPUTS);
const fingerprint = () => `${inputs} ${hashOf(['dist'])}\n`;

// npm builds after `npm ci` and again before `npm test`, and twice when it installs a git URL.
if (existsSync(LAST_BUILD) && readFileSync(LAST_BUILD, 'utf8') === fingerprint()) process.exit();

// Checking the types would take as long again. `npm run lint` does that.
const tsc = (...args) =>
  execFileSync(process.execPath, [createRequire(import.meta.url).resolve('typescript/bin/tsc'), '--noCheck', ...args], {
    stdio: 'inherit',
  });

rmSync('dist', { recursive: true, force: true });
tsc();
chmodSync('dist/cli/main.js', 0o755);

// The two libraries also come as CommonJS.
tsc('--project', 'tsconfig.cjs.json');
writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');

buildSync({
  entryPoints: ['src/ui/app.tsx', 'src/ui/index.html', 'src/ui/icon.svg'],
  loader: { '.html': 'copy', '.svg': 'copy' },
  outdir: 'dist/ui',
  bundle: true,
  minify: true,
  target: 'es2022',
  logLevel: 'warning',
});

mkdirSync(dirname(LAST_BUILD), { recursive: true });
writeFileSync(LAST_BUILD, fingerprint());
