import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from '../../../test/support/cleanup.js';
import { freePort } from '../../../test/support/waiting.js';
import { type Paths, startProgram } from './programs.js';

const LOG_FORMAT =
  '$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent "$http_referer" "$http_user_agent" ' +
  'rt=$request_time urt="$upstream_response_time" proxy_host=$proxy_host request_id=$request_id';

/** Starts nginx as a proxy in front of the service `web`. */
export async function startNginx(paths: Paths, webUrl: string): Promise<{ url: string; accessLog: string }> {
  const [folder, port] = [tempDir(), await freePort()];
  const temporaryPaths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((use) => `${use}_temp_path ${use};`);
  const config = `
    daemon off;
    pid nginx.pid;
    events {}
    http {
      ${temporaryPaths.join(' ')}
      log_format timed '${LOG_FORMAT}';
      access_log access.log timed;
      upstream web { server ${new URL(webUrl).host}; }
      server {
        listen 127.0.0.1:${port};
        location / { proxy_pass http://web; }
      }
    }`;
  writeFileSync(join(folder, 'nginx.conf'), config);
  const nginx = startProgram('nginx', paths.nginx, ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr']);
  await nginx.ready(() => existsSync(join(folder, 'nginx.pid')));
  return { url: `http://127.0.0.1:${port}`, accessLog: join(folder, 'access.log') };
}
