import { execSync } from 'node:child_process';
import axe from 'axe-core';
import { type Browser, type BrowserContextOptions, chromium, type Locator, type Page } from 'playwright-core';
import { onCleanup } from '../support/cleanup.js';
import type { Client } from '../support/client.js';
import { until } from '../support/waiting.js';

export const SLOW = { name: 'slow', signal: 'last', above: 100 };
export const PHONE = { width: 360, height: 740 };
export const DESKTOP = { width: 1200, height: 1000 };

let browser: Browser | undefined;
let complaints: string[] = [];

beforeAll(async () => {
  const executablePath = execSync('command -v chromium', { encoding: 'utf8' }).trim();
  browser = await chromium.launch({ executablePath, args: ['--disable-gpu', '--disable-software-rasterizer'] });
});
afterAll(() => browser?.close());
afterEach(() => {
  const heard = complaints;
  complaints = [];
  expect(heard).toEqual([]);
});

/**
 * Opens an address in a fresh profile. The test fails on a console error that is not `expected`, an uncaught
 * exception, a dialog, or a request to another origin.
 */
export async function open(
  url: string,
  { expected, ...options }: BrowserContextOptions & { expected?: RegExp } = {},
): Promise<Page> {
  const context = await browser!.newContext({ viewport: DESKTOP, locale: 'en-US', timezoneId: 'UTC', ...options });
  onCleanup(() => context.close());
  const page = await context.newPage();
  page.on('console', (message) => {
    if (message.type() === 'error' && !expected?.test(message.text())) complaints.push(message.text());
  });
  page.on('pageerror', (error) => complaints.push(error.stack ?? error.message));
  page.on('dialog', (dialog) => {
    complaints.push(`dialog: ${dialog.message()}`);
    void dialog.dismiss();
  });
  page.on('request', (request) => {
    if (new URL(request.url()).origin !== new URL(url).origin) complaints.push(`request: ${request.url()}`);
  });
  await page.goto(url);
  return page;
}

export async function seriesUrl(server: Client, metric: string): Promise<string> {
  return `${server.url}/#/series/${(await server.series(metric)).id}`;
}

export const button = (scope: Page | Locator, name: string | RegExp) =>
  scope.getByRole('button', { name, exact: true });

/** The visible text of each match, with every run of white space as one space. */
export async function texts(locator: Locator): Promise<string[]> {
  return (await locator.allInnerTexts()).map((text) => text.replace(/\s+/g, ' ').trim());
}

/** Waits until the matches are exactly these, in this order. */
export async function shows(locator: Locator, ...expected: (string | RegExp)[]): Promise<void> {
  const matchers = expected.map((one) => (typeof one === 'string' ? one : expect.stringMatching(one)));
  await until(async () => expect(await texts(locator)).toEqual(matchers));
}

/** Presses Tab until the target has the focus. */
export async function tabTo(target: Locator): Promise<void> {
  await target.waitFor();
  const hasFocus = () => target.evaluate((element) => element.matches(':focus-visible'));
  for (let presses = 0; presses < 60 && !(await hasFocus()); presses++) await target.page().keyboard.press('Tab');
  expect(await hasFocus()).toBe(true);
}

/** Holds the view to axe, and to the window's width: light on a desktop, and dark on a phone. */
export async function audit(page: Page): Promise<void> {
  if (!(await page.evaluate(() => 'axe' in window))) await page.evaluate(axe.source);
  for (const [colorScheme, viewport] of [
    ['dark', PHONE],
    ['light', DESKTOP],
  ] as const) {
    await page.setViewportSize(viewport);
    await page.emulateMedia({ colorScheme });
    await page.locator(`html[data-theme=${colorScheme}]`).waitFor();
    await until(async () =>
      expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(viewport.width),
    );
    const findings = await page.evaluate(async () => {
      const { violations } = await (window as any).axe.run({ resultTypes: ['violations'], preload: false });
      return violations.flatMap(({ id, nodes }: any) => nodes.map(({ html }: any) => `${id}: ${html}`));
    });
    expect({ colorScheme, findings }).toEqual({ colorScheme, findings: [] });
  }
}

/** What the first chart has in the colour of the theme's `tint`: the runs of columns that hold it, as shares of the width. */
export function painted(page: Page, tint: string, rows: 'top' | 'all'): Promise<number[][]> {
  return page
    .locator('canvas')
    .first()
    .evaluate(
      (canvas: HTMLCanvasElement, [tint, rows]) => {
        const hex = getComputedStyle(canvas).getPropertyValue(`--${tint}`).padEnd(9, 'f');
        const wanted = [1, 3, 5, 7].map((at) => parseInt(hex.slice(at, at + 2), 16));
        const { offsetLeft, offsetTop, offsetWidth, offsetHeight } = document.querySelector<HTMLElement>('.u-over')!;
        const height = rows === 'top' ? 4 : offsetHeight;
        const { data } = canvas.getContext('2d')!.getImageData(offsetLeft, offsetTop, offsetWidth, height);
        const columns = new Set<number>();
        for (let at = 0; at < data.length; at += 4)
          if (wanted.every((level, i) => Math.abs(data[at + i] - level) < 12)) columns.add((at / 4) % offsetWidth);
        const runs: number[][] = [];
        for (const x of [...columns].sort((a, b) => a - b)) {
          if (!columns.has(x - 1)) runs.push([x / offsetWidth]);
          runs.at(-1)![1] = x / offsetWidth;
        }
        return runs;
      },
      [tint, rows],
    );
}

export async function drag(page: Page, from: { x: number; y: number }, to: { x: number; y: number }): Promise<void> {
  await page.mouse.move(from.x, from.y);
  await page.mouse.down();
  await page.mouse.move(to.x, to.y, { steps: 3 });
  await page.mouse.up();
}
