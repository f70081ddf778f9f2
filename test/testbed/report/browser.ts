import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { chromium } from 'playwright-core';

const executablePath = (process.env.PATH ?? '')
  .split(':')
  .flatMap((folder) => ['chromium', 'chromium-browser'].map((name) => join(folder, name)))
  .find(existsSync);

/** Without Chromium the test is reported as skipped, but under CI=true it fails. */
export const browserTest =
  executablePath || process.env.CI === 'true'
    ? test
    : (name, body) => test.skip(`${name} (skipped: chromium not installed)`, body);

let browser;
afterAll(async () => (await browser)?.close());

/** Opens a report. `problems` gathers its errors, its dialogs and whatever it tries to load. */
export async function openReport(path, options = {}) {
  if (!executablePath) throw new Error('CI must run this test, but chromium is not installed');
  const page = await (
    await (browser ??= chromium.launch({ executablePath }))
  ).newPage({
    viewport: { width: 1400, height: 900 },
    offline: true,
    ...options,
  });
  page.setDefaultTimeout(100_000);
  const [url, problems] = [pathToFileURL(path).href, []];
  page.on('pageerror', (error) => problems.push(error.message));
  page.on('console', (message) => message.type() === 'error' && problems.push(message.text()));
  page.on('request', (request) => request.url() !== url && problems.push(request.url()));
  page.on('dialog', (dialog) => problems.push(dialog.message()) && dialog.dismiss());
  await page.goto(url);
  await page.waitForSelector('body[aria-busy=false]');
  const drawn = () => page.evaluate('new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))');
  return {
    page,
    problems,
    /** Of each element that the selector finds, once the page has been drawn. */
    async texts(selector) {
      await drawn();
      return (await page.locator(selector).allInnerTexts()).map((text) => text.replace(/\s+/g, ' ').trim());
    },
    async press(...keys) {
      for (const key of keys) {
        await page.keyboard.press(key);
        await drawn();
      }
    },
  };
}
