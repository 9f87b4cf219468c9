// A server that answers after 20 ms: plainly on its first port, and over TLS on its second.
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import process from 'node:process';
import { setTimeout } from 'node:timers';

const answer = (_, response) => setTimeout(() => response.end('ok'), 20);
const [port, securePort] = process.argv.slice(2);
createSecureServer({ key: readFileSync('key'), cert: readFileSync('cert') }, answer).listen(securePort, '127.0.0.1');
createServer(answer).listen(port, '127.0.0.1');
