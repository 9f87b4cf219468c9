import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { generate } from 'selfsigned';
import { DAY, SECOND } from '../../src/codec/units.js';
import { probeSchema } from '../../src/config/probes.js';
import { attempt } from '../../src/probe/attempt.js';
import { trustFor } from '../../src/probe/connection.js';
import { tempDir } from '../support/cleanup.js';
import { ManualClock } from '../support/clock.js';
import { site } from '../support/site.js';

// TLS checks a certificate against the real clock.
const inDays = (days: number) => new Date(SECOND * Math.floor(Date.now() / SECOND) + days * DAY);

async function issue(name: string, notAfterDate: Date, options: object = {}) {
  const pems = await generate([{ name: 'commonName', value: name }], {
    keyType: 'ec',
    algorithm: 'sha256',
    notBeforeDate: inDays(-30),
    notAfterDate,
    extensions: [
      { name: 'basicConstraints', cA: true },
      { name: 'subjectAltName', altNames: [{ type: 7, ip: '127.0.0.1' }] },
    ],
    ...options,
  } as any);
  return { key: pems.private, cert: pems.cert, keyPair: { privateKey: pems.private, publicKey: pems.public } };
}

test('an expired cross-signed root that the chain does not need is not the first certificate to expire', async () => {
  const [oldRoot, root] = [await issue('old root', inDays(-2)), await issue('root', inDays(900))];
  const crossSigned = await issue('root', inDays(-2), { ca: oldRoot, keyPair: root.keyPair });
  const expiry = inDays(60);
  const own = await issue('shop', expiry, { ca: root });
  const { url } = await site((_, response) => response.end(), {
    key: own.key,
    cert: `${own.cert}\n${crossSigned.cert}`,
  });
  const ca = join(tempDir(), 'ca.pem');
  writeFileSync(ca, root.cert);
  expect(await attempt(probeSchema.parse({ name: 'shop', url, ca }), new ManualClock())).toMatchObject({
    error: null,
    certificate: { name: 'shop', expiresAt: +expiry },
  });
});

test('attempts that trust the same authorities share one context, and others do not', async () => {
  const { cert } = await generate([{ name: 'commonName', value: 'root' }], { keyType: 'ec', algorithm: 'sha256' });
  expect(trustFor(cert)).toBe(trustFor(cert));
  expect(trustFor(cert)).not.toBe(trustFor(undefined));
});
