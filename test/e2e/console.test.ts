import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Browser, Locator, Page } from 'playwright-core';
import { afterAll, afterEach, beforeAll, expect, it } from 'vitest';
import { type CliOptions, folderWith, runCli, startCli } from '../cli/run-cli.ts';
import { accessibilityFaults, startBrowser } from '../support/browser.ts';
import { eventually } from '../support/kafka.ts';
import { type Pipeline, repositoryRoot, startPipeline } from '../support/pipeline.ts';

const cwd = folderWith();
const definitions = join(repositoryRoot, 'test/e2e/console-app/topics.ts');
let pipeline: Pipeline;
let browser: Browser;
let page: Page;
let home: string;
/** Script errors, refusals by the content security policy, dialogs, and requests that leave the console. */
const mishaps: string[] = [];

async function startConsole(options: CliOptions, ...flags: string[]): Promise<string> {
  const cli = startCli(['console', '--json', '--port', '0', '--definitions', definitions, ...flags], options);
  let printed = '';
  cli.child.stdout.on('data', (text) => (printed += text));
  await cli.printed('stdout', '\n');
  return JSON.parse(printed).url;
}

async function open(url: string): Promise<Page> {
  const opened = await browser.newPage({ viewport: { width: 1360, height: 860 } });
  opened.setDefaultTimeout(60_000);
  opened.on('pageerror', (error) => mishaps.push(error.message));
  opened.on('dialog', (dialog) => mishaps.push(dialog.message()));
  opened.on('console', (line) => /Policy|Trusted/.test(line.text()) && mishaps.push(line.text()));
  opened.on('request', (sent) => sent.url().startsWith(new URL(url).origin) || mishaps.push(sent.url()));
  await opened.goto(url);
  return opened;
}

const asRole = (label: string) => pipeline.asRole(label, cwd);

beforeAll(async () => {
  const app = 'tsx test/e2e/console-app/app.ts';
  pipeline = await startPipeline({ app, context: { faults: cwd }, minuteMs: 5000 });
  pipeline.announceIn(cwd);
  [browser, home] = await Promise.all([startBrowser(), startConsole({ cwd })]);
  page = await open(home);
});
afterEach(() => expect(mishaps.splice(0)).toEqual([]));
afterAll(async () => {
  await browser?.close();
  await pipeline?.run.stop();
});

const fault = (name: string) => writeFileSync(join(cwd, name), '');
const mend = (name: string) => rmSync(join(cwd, name));
const handled = (consumer: string) => pipeline.logged(consumer, 'Handled');
const order = (id: string, key = `customer-${id}`, value = {}) => ({
  id,
  key,
  event: 'order.placed',
  value: { orderId: id, amountCents: 1250, country: 'DE', ...value },
});
const post = async (topic: string, records: object[]) =>
  expect(await pipeline.post(topic, records)).toMatchObject({ status: 200 });

const region = (name: string, on = page) => on.getByRole('region', { name, exact: true });
const click = (name: string | RegExp, within: Page | Locator = page) =>
  within.getByRole('button', { name, exact: true }).click();
const follow = (name: string | RegExp, on = page) => on.getByRole('link', { name }).first().click();
const sees = (text: string | RegExp, within: Page | Locator = page) =>
  within.getByText(text).first().waitFor();
const confirm = (verb: string, on = page) => click(verb, on.getByRole('dialog'));
const figure = (consumer: string, name: string) =>
  region(consumer).locator('.figure', { hasText: name }).locator('.value').innerText();

/** The page passes axe in light and dark, and fits a phone. `SCREENSHOTS=folder` keeps a picture of each look. */
async function checkLooks(name: string, on = page): Promise<void> {
  const folder = process.env.SCREENSHOTS;
  const keep = (look: string) => folder && on.screenshot({ path: join(folder, `${name}-${look}.png`) });
  for (const colorScheme of ['dark', 'light'] as const) {
    await on.emulateMedia({ colorScheme });
    await keep(colorScheme);
    expect(await accessibilityFaults(on)).toEqual([]);
  }
  await on.setViewportSize({ width: 360, height: 740 });
  await keep('narrow');
  expect(await on.evaluate('document.documentElement.scrollWidth')).toBeLessThanOrEqual(360);
  await on.setViewportSize({ width: 1360, height: 860 });
}

it('walks an incident: the outage, its cause, a corrected record, a replay, and lag back at zero', async () => {
  await sees('Up to date', region('Billing'));
  expect(await page.getByRole('banner').innerText()).toMatch(/Local run\s+Shop\s+Account 123456789012/);
  expect(page.url()).not.toContain('token');

  await post('orders', [order('bad-1', 'customer-bad', { country: 'Germany' })]);
  await eventually(async () => expect(await figure('Shipping', 'Dead letters')).toBe('1'));
  for (const database of ['billing', 'shipping']) fault(database);
  await post(
    'orders',
    Array.from({ length: 120 }, (_, n) => order(`o-${n}`)),
  );
  await sees('In an outage', region('Billing'));
  await sees('The billing database is unreachable.', region('Billing'));
  await eventually(async () => expect(await figure('Shipping', 'Dead letters')).toBe('121'));
  expect(Number(await figure('Billing', 'Lag in records'))).toBeGreaterThan(60);
  await checkLooks('overview');
  expect((await runCli('dlq list --source Billing', { cwd })).stdout).toMatch(
    /Billing has been in an outage since/,
  );

  await page.keyboard.press('2');
  const outage = page.getByRole('row', { name: /shipping database is unreachable/ });
  expect(await outage.innerText()).toMatch(/^\s*120\s.*caused by ECONNREFUSED/s);
  await checkLooks('failures');
  await follow(/has no valid country code/);
  await sees('customer-bad');
  await checkLooks('letters');
  await follow('customer-bad');
  await sees('"Germany"');
  await checkLooks('letter');

  await click('Edit and retry');
  const editor = page.getByLabel('Corrected value, as order.placed');
  // This would fit the topic's other event.
  await editor.fill('{"orderId":"bad-1"}');
  await sees(/amountCents/, page.getByRole('alert'));
  expect(await page.getByRole('button', { name: 'Send to Shipping' }).isDisabled()).toBe(true);
  await editor.fill('{"orderId":"bad-1","amountCents":1250,"country":"DE"}');
  await click('Send to Shipping');
  await checkLooks('edit');
  await confirm('Send');
  await sees(/1 letter stays in the queue: The shipping database is unreachable/);
  await click('Dismiss: Edit and retry for Shipping');
  mend('shipping');
  await click('Send to Shipping');
  await confirm('Send');
  await sees('Shipping handled the corrected value');
  expect(handled('Shipping')).toMatchObject([
    { id: 'bad-1', country: 'DE', editedFrom: expect.stringMatching(/^replay\/edits\//) },
  ]);
  expect(handled('Billing')).toMatchObject([{ id: 'bad-1', country: 'Germany' }]);

  await click('Replay', outage);
  await sees('Dry run: 120 letters would be replayed.');
  expect(handled('Shipping')).toHaveLength(1);
  await page.getByLabel('Letters a second').fill('40');
  await confirm('Replay 120 letters');
  await page.getByRole('progressbar').waitFor();
  await sees('Replayed 120 letters.');
  await sees('No dead letters');
  expect(new Set(handled('Shipping').map(({ id }) => id)).size).toBe(121);

  mend('billing');
  await page.keyboard.press('1');
  await eventually(async () => expect(await figure('Billing', 'Lag in records')).toBe('0'));
  for (const consumer of ['Billing', 'Shipping']) await sees('Up to date', region(consumer));
  expect(new Set(handled('Billing').map(({ id }) => id)).size).toBe(121);
  const log = pipeline.logged('Inspector/Controls', 'Operator action');
  expect(log.map(({ action }) => action)).toEqual(['edit and retry', 'edit and retry', 'replay']);
  expect(log[2]).toMatchObject({ actor: expect.stringContaining('local-developer'), subject: 'Shipping' });
}, 300_000);

it('shows what waits behind a key, traces both records, and retries and releases it', async () => {
  fault('billing-slow');
  fault('billing-stuck-for-good');
  await post('orders', [
    order('slow', 'customer-5'),
    order('stuck', 'customer-7'),
    order('behind', 'customer-7'),
  ]);
  await page.keyboard.press('3');
  const rowOf = (key: string) => page.getByRole('row', { name: new RegExp(key) }).innerText();
  await eventually(async () => {
    expect(await rowOf('customer-5')).toMatch(/was declined.*Nothing\s+(in \d+ s|due now)/s);
    expect(await rowOf('customer-7')).toMatch(/is closed.*1 record\s+Needs a person/s);
  });
  await checkLooks('parked');

  const traced = await runCli('trace slow --topic orders', asRole('OnCall'));
  expect(traced.stdout).toMatch(
    /Billing +retrying .*Next try.*declined.*\nShipping +passed.*Searched \d+ records of orders/s,
  );
  await page.keyboard.press('/');
  await page.getByLabel('Event id').fill('behind');
  await page.keyboard.press('Enter');
  expect(await page.getByRole('list', { name: 'Timeline' }).innerText()).toMatch(
    /Written to orders.*Billing\s+Parked\s+It waits behind.*Shipping\s+Passed/s,
  );
  await checkLooks('event');

  mend('billing-slow');
  await follow('See what is waiting');
  await click('Retry now: customer-7');
  await confirm('Retry now');
  await sees('The key stays parked: The account is closed.');
  await click('Dismiss: Retry a key of Billing');
  await click('Release: customer-7');
  await confirm('Release');
  await sees('Nothing is waiting');
  expect(
    handled('Billing')
      .map(({ id }) => id)
      .filter((id) => id === 'stuck' || id === 'behind'),
  ).toEqual(['behind']);
});

it('skips a blocking record, from the command line and from the page, and keeps each as a letter', async () => {
  const onCall = asRole('OnCall');
  expect(await runCli('skip Ledger --yes', onCall)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('No record blocks Ledger'),
  });
  for (const id of ['r-1', 'r-2']) fault(`ledger-${id}`);
  await post(
    'refunds',
    ['r-1', 'r-2', 'r-3'].map((id) => ({ id, key: 'k', value: { orderId: id } })),
  );
  await page.keyboard.press('1');
  await sees('Blocked', region('Ledger'));
  await checkLooks('blocked');
  const fateOf = async (id: string) =>
    (await runCli(`trace ${id} --topic refunds --json`, onCall)).json().records[0].consumers[0];
  expect(await fateOf('r-1')).toMatchObject({
    state: 'ahead',
    error: { message: expect.stringContaining('declined') },
  });
  expect((await runCli('skip Ledger', onCall)).code).toBe(2);
  expect((await runCli('skip Ledger --yes', asRole('Viewer'))).stderr).toContain('inspector.grantControl()');
  expect((await runCli('skip Ledger --yes --json', onCall)).json()).toMatchObject({
    skipped: true,
    offset: 0,
  });

  await click('Skip 0@1');
  await confirm('Skip');
  await eventually(async () => expect(await figure('Ledger', 'Dead letters')).toBe('2'));
  await eventually(() => expect(handled('Ledger').map(({ orderId }) => orderId)).toEqual(['r-3']));
  expect(await fateOf('r-1')).toMatchObject({ state: 'letter' });
});

it('claims no more than a viewer can know, and fails for an event that it cannot find', async () => {
  const viewed = (await runCli('trace r-1 --topic refunds --json', asRole('Viewer'))).json();
  expect(viewed.records[0].consumers).toMatchObject([
    { state: 'unknown', meaning: expect.stringContaining('grantReadPayloads') },
  ]);
  expect(await runCli('trace nope --topic refunds', { cwd })).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/^nope is not among.*Searched 3 records of refunds, back to/s),
  });
});

it('pauses and resumes, browses, follows and sends from outside the VPC', async () => {
  const far = await open(await startConsole(asRole('OnCall')));
  await click('Pause Shipping', far);
  await sees(/The next cdk deploy leaves it paused/, far);
  await confirm('Pause', far);
  await sees(/oncall.* paused it/, region('Shipping', far));

  await far.keyboard.press('4');
  await click('Filter by a field', far);
  await far.getByLabel('Field', { exact: true }).fill('country');
  await far.getByLabel('Comparison').selectOption('!=');
  await far.getByLabel('Value', { exact: true }).fill('DE');
  await click('Search', far);
  await sees('Showing 1 of 124 records searched', far);
  await far.reload();
  await far.locator('summary', { hasText: 'Germany' }).click();
  await sees('x-event-id', far);
  await checkLooks('topic', far);

  await click('Send a test record', far);
  const dialog = far.getByRole('dialog');
  await dialog.getByLabel('Event').selectOption('order.cancelled');
  await dialog.getByLabel('Value, as JSON').fill('{"orderId":"test-1"}');
  await confirm('Send', far);
  await far.locator('summary', { hasText: /order\.cancelled.*test-1/ }).waitFor();
  await click('Follow', far);
  await post('orders', [order('later', 'customer-1', { country: 'FR' })]);
  await far.locator('summary', { hasText: '"FR"' }).waitFor();
  await follow('Trace it', far);
  await sees(/Shipping\s*Still ahead/, far);

  await follow('Overview', far);
  await click('Resume Shipping', far);
  await confirm('Resume', far);
  await eventually(() => expect(handled('Shipping').map(({ orderId }) => orderId)).toContain('test-1'));
  await far.close();
});

it('keeps markup in a key, a value, a header and an error as text, and discards only what it showed', async () => {
  const markup = `<img src=x onerror=alert(1)><script>alert(2)</script>`;
  fault('shipping-markup');
  await post('orders', [{ ...order('markup', markup, { note: markup }), headers: { note: markup } }]);
  await eventually(async () => expect(await figure('Shipping', 'Dead letters')).toBe('1'));
  const shownTimes = async () => {
    expect(await page.locator('main img, main script').count()).toBe(0);
    return (await page.locator('main').textContent())!.split(markup).length - 1;
  };
  await page.keyboard.press('2');
  await follow(/<img src=x/);
  await sees('Letters of Shipping');
  await follow(/<img src=x/);
  await sees('Why it failed');
  expect(await shownTimes()).toBe(4);
  await page.goto(new URL(`#/topic?key=${encodeURIComponent(markup)}`, home).href);
  await sees('Showing 1 of');
  expect(await shownTimes()).toBe(2);

  await follow(/^Failures/);
  await click('Discard all', region('Shipping'));
  await sees('Dry run: 1 letter would be deleted for good.');
  await post('orders', [order('newer', 'customer-2', { country: 'France' })]);
  const depth = async () =>
    (await pipeline.replay({ action: 'status', source: 'Shipping' })).sources[0].letters;
  await eventually(async () => expect(await depth()).toBe(2));
  await confirm('Discard 1 letter');
  await sees('Discarded 1 letter.');
  await sees('Order newer has no valid country code.');
});

it('lists no letters while a page stays open, and asks nothing while it is hidden', async () => {
  const asked: string[] = [];
  const watched = await open(home);
  await watched.clock.install();
  await watched.goto(new URL('#/failures', home).href);
  await watched.reload();
  await sees('Order newer has no valid country code.', watched);
  watched.on('request', (sent) => asked.push(new URL(sent.url()).pathname));
  await eventually(async () => {
    await watched.clock.runFor(3000);
    expect(asked.length).toBeGreaterThan(3);
  });
  expect(new Set(asked)).toEqual(new Set(['/api/overview']));

  const setHidden = (value: boolean) =>
    watched.evaluate(`Object.defineProperty(document, 'hidden', { value: ${value}, configurable: true });
      document.dispatchEvent(new Event('visibilitychange'))`);
  await setHidden(true);
  await watched.evaluate("fetch('/icon.svg')");
  asked.length = 0;
  for (let minute = 0; minute < 5; minute++) await watched.clock.runFor(60_000);
  expect(asked).toEqual([]);
  await setHidden(false);
  await eventually(() => expect(asked).toContain('/api/overview'));
  await watched.close();
});

it('shows nothing without the token, and no control when it is read-only', async () => {
  const url = await startConsole(asRole('Viewer'), '--read-only');
  const viewer = await open(new URL('#/parked', url).href);
  await sees('This page has no token', viewer);
  expect(await viewer.locator('body').innerText()).not.toMatch(/Shop|Billing/);
  await checkLooks('no-token', viewer);

  await viewer.goto(url);
  await sees('inspector.grantReadPayloads()', viewer);
  expect(viewer.url()).toMatch(/#\/parked$/);
  await follow('Overview', viewer);
  await sees('Needs a person', region('Ledger', viewer));
  await sees('Read-only', viewer.getByRole('banner'));
  expect(await viewer.getByRole('main').getByRole('button').count()).toBe(0);
});
