import { execFileSync } from 'node:child_process';
import { chmodSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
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

const tsc = (...args) =>
  execFileSync(process.execPath, [createRequire(import.meta.url).resolve('typescript/bin/tsc'), ...args], {
    stdio: 'inherit',
  });

rmSync('dist', { recursive: true, force: true });
tsc();
chmodSync('dist/cli/main.js', 0o755);

// The two libraries also come as CommonJS.
tsc('--project', 'tsconfig.cjs.json', '--noCheck');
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
