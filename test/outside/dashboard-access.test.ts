import { serve } from '../support/process.js';
import { freePort } from '../support/waiting.js';
import { audit, button, open, seriesUrl, shows, SLOW } from './dashboard.js';

const MARKUP = '<img src=x onerror=alert(1)>';

test('the page asks for a token, refuses a wrong one, and offers only what a right one may do', async () => {
  const [reader, admin] = ['reader-0123456789', 'admin-0123456789'];
  const tokens = [
    { token: reader, scopes: ['read'] },
    { token: admin, scopes: ['ingest', 'read', 'admin'] },
  ];
  const server = await serve({ rules: [SLOW], tokens });
  server.headers = { authorization: `Bearer ${admin}` };
  await server.send('checkout', [300]);
  const page = await open(`${server.url}/#/alerts`);
  const give = async (token: string) => {
    await page.getByLabel('Token').fill(token);
    await button(page, 'Open').click();
  };
  await shows(page.locator('h1, .banner'), 'This Lagwatch needs a token');
  await give('wrong');
  await shows(page.getByRole('alert'), /^That token is not known/);
  await audit(page);

  await give(reader);
  await shows(page.locator('main button'), 'Deliveries');
  await page.reload();
  await shows(page.locator('main button'), 'Deliveries');
  const [{ id }] = (await server.get('/v1/incidents')).incidents;
  await page.goto(`${server.url}/#/incidents/${id}`);
  await page.getByText('Acknowledging or silencing needs a token with the scope admin.').waitFor();
  await shows(page.locator('.incident button'));
  await page.goBack();
  await button(page, 'Sign out').click();
  await shows(page.locator('h1, .banner'), 'This Lagwatch needs a token');
  expect(await page.evaluate(() => localStorage.length)).toBe(0);
  await give(admin);
  await shows(page.locator('main button'), 'Silence', 'Deliveries', 'Create silence');
});

test('the page says when the server is unreachable, keeps what it had, and carries on when it is back', async () => {
  const port = await freePort();
  const server = await serve({}, { port });
  await server.send('checkout', [40]);
  const page = await open(server.url, { expected: /net::ERR_/ });
  await shows(page.locator('tbody .name'), 'checkout');
  await server.program.stop('SIGKILL');
  await shows(page.getByRole('alert'), /^Lagwatch cannot be reached\./);
  await shows(page.locator('tbody .name'), 'checkout');
  await server.start({ port });
  await server.send('login', [20]);
  await shows(page.locator('tbody .name'), 'checkout', 'login');
  await shows(page.getByRole('alert'));
});

test('markup in a label or a comment shows as text in every view', async () => {
  const server = await serve({ rules: [SLOW] });
  await server.send('checkout', [300], { labels: { route: MARKUP, long: 'w'.repeat(200) } });
  await server.request('POST', '/v1/silences', { match: { metric: 'other' }, duration: '1h', comment: MARKUP });
  const page = await open(server.url);
  const views: [string, string[]][] = [
    [`${server.url}/#/`, ['.rows']],
    [`${server.url}/#/incidents/${(await server.get('/v1/incidents')).incidents[0].id}`, ['h1', '.cause', 'h3']],
    [`${server.url}/#/series`, ['table']],
    [`${server.url}/#/services/checkout?try=on&label.route=${encodeURIComponent(MARKUP)}`, ['.chip', 'pre', 'table']],
    [await seriesUrl(server, 'checkout'), ['h1', 'pre', '.rows']],
    [`${server.url}/#/alerts`, ['li.firing', 'li:has(button:text("End now"))']],
  ];
  for (const [url, places] of views) {
    await page.goto(url);
    for (const place of places) await page.locator(place, { hasText: MARKUP }).waitFor();
    expect(await page.locator('main img').count()).toBe(0);
    expect(await page.evaluate(() => document.documentElement.scrollWidth - innerWidth)).toBe(0);
  }
});

test('the Content-Security-Policy stops an inline script and an inline style', async () => {
  const server = await serve();
  const policy = (await server.request('GET', '/')).headers.get('content-security-policy');
  expect(policy).toMatch(/^default-src 'none';.*frame-ancestors 'none'/);
  expect(policy).not.toMatch(/unsafe|\*|https?:|data:/);
  const page = await open(server.url, { expected: /Content Security Policy/ });
  const refusalOf = (tag: string) =>
    page.evaluate(
      (tag) =>
        new Promise((resolve) => {
          addEventListener('securitypolicyviolation', (event) => resolve(event.effectiveDirective), { once: true });
          document.head.append(Object.assign(document.createElement(tag), { textContent: '/* anything */' }));
        }),
      tag,
    );
  expect([await refusalOf('script'), await refusalOf('style')]).toEqual(['script-src-elem', 'style-src-elem']);
});
