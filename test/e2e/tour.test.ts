import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { copyExample, startCli } from './cli.ts';

const withoutJava = { env: { PATH: '' } };

async function expectEveryOrderAccountedFor(tour: ReturnType<typeof startCli>, pipeline: string) {
  expect(await tour.exitCode, tour.stdout + tour.stderr).toBe(0);
  const summary = JSON.parse(tour.stdout);
  const { posted } = summary;
  expect(summary).toMatchObject({
    pipeline,
    written: posted,
    charged: posted,
    deadLettered: 1,
    replayed: 1,
    unaccounted: [],
  });
  expect(tour.stderr.match(/INFO Order charged/g)).toHaveLength(posted);
}

it('accounts for every order on Kafka, one of them by replay', { timeout: 600_000 }, async () => {
  await expectEveryOrderAccountedFor(startCli(['tour', '--json']), 'kafka');
});

it('runs in memory without Java, and says what to install', async () => {
  const tour = startCli(['tour', '--json'], withoutJava);
  await expectEveryOrderAccountedFor(tour, 'memory');
  expect(tour.stderr).toMatch(/needs Java.*install a JDK.*\n.*in memory/);
});

it('exits with 1 when the provider never comes back', async () => {
  const cwd = copyExample();
  onTestFinished(() => rmSync(cwd, { recursive: true }));
  const payments = join(cwd, 'lambda/payments.ts');
  writeFileSync(payments, readFileSync(payments, 'utf8').replace('Date.now()', '0'));
  const tour = startCli(['tour'], { cwd, ...withoutJava });
  expect(await tour.exitCode).toBe(1);
  expect(tour.stdout).toMatch(/FAILED: o-6 was not replayed.*\nNot accounted for: o-6\./);
});

it('has dev say what to install, in one line', async () => {
  const dev = startCli(['dev'], withoutJava);
  expect(await dev.exitCode).toBe(1);
  expect(dev.stderr).toMatch(/^msk-kit: Local Kafka needs Java.*install a JDK.*\n$/);
});
