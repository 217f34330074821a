import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { afterEach, beforeEach, expect, it, onTestFinished, vi } from 'vitest';
import { createAdmin } from '../../../lib/admin/index.ts';
import { startLocalKafka } from '../../../lib/local/kafka/index.ts';
import { createRole, eventually, writeMessages } from '../../support/kafka.ts';

let temp: string;
beforeEach(() => {
  temp = mkdtempSync(join(tmpdir(), 'msk-kit-test-'));
  vi.stubEnv('TMPDIR', temp);
});
afterEach(() => {
  vi.unstubAllEnvs();
  rmSync(temp, { recursive: true, force: true, maxRetries: 5 });
});

function isAlive(pid: number): boolean {
  try {
    // In a container, nothing may reap an orphan that has ended.
    return (
      process.kill(pid, 0) &&
      !(existsSync('/proc') && /\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8')))
    );
  } catch {
    return false;
  }
}

it('leaves no process or folder when its parent is killed', async () => {
  const script = `
    const { startLocalKafka } = await import(process.argv[1]);
    console.log((await startLocalKafka({ listeners: [] })).pidOf(1));`;
  const entry = new URL('../../../lib/local/kafka/index.ts', import.meta.url).href;
  const parent = spawn(process.execPath, ['--input-type=module', '-e', script, entry], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  onTestFinished(() => void parent.kill('SIGKILL'));
  const pid = Number((await once(createInterface({ input: parent.stdout }), 'line'))[0]);
  expect(isAlive(pid)).toBe(true);
  expect(readdirSync(temp)).toHaveLength(1);

  parent.kill('SIGKILL');
  await eventually(() => expect([isAlive(pid), readdirSync(temp)]).toEqual([false, []]));
});

it('says why a start failed, and leaves no folder', async () => {
  await expect(startLocalKafka({ settings: { 'num.io.threads': 'many' } })).rejects.toThrow(
    /could not start.*num.io.threads/,
  );
  expect(readdirSync(temp)).toEqual([]);
});

it('gives up a start when asked, and leaves no folder', async () => {
  const controller = new AbortController();
  const starting = startLocalKafka({ signal: controller.signal });
  await eventually(() => expect(readdirSync(temp)).toHaveLength(1));
  controller.abort();
  await expect(starting).rejects.toMatchObject({ code: 'ABORTED' });
  expect(readdirSync(temp)).toEqual([]);
});

it('keeps records readable on three brokers through a leader move, a kill and a restart', async () => {
  const progress: string[] = [];
  const kafka = await startLocalKafka({ brokers: 3, onProgress: (message) => progress.push(message) });
  onTestFinished(kafka.stop);
  expect(progress.at(-1)).toMatch(/^Starting Kafka .* with 3 brokers$/);
  const { credentials } = createRole(undefined, { kafka });
  const admin = createAdmin({
    brokers: kafka.iamBrokers,
    auth: { type: 'iam', credentials },
    tls: { ca: kafka.ca },
    timeoutMs: 60_000,
  });
  onTestFinished(admin.close);
  const leader = async () => (await admin.describeTopic('orders')).partitions[0]!.leader!;

  await admin.createTopic({ name: 'orders', partitions: 3 });
  expect((await admin.describeTopic('orders')).partitions[0]?.replicas).toHaveLength(3);
  expect((await admin.topicConfigs('orders'))['min.insync.replicas']?.value).toBe('2');
  const reader = admin.read('orders', { follow: true });
  const roundTrip = async (value: string) => {
    await eventually(() => writeMessages('orders', [{ partition: 0, value }], { kafka }));
    // A retried write may repeat the record before.
    while (String((await reader.next()).value?.value) !== value);
  };
  await roundTrip('first');

  const target = ((await leader()) % 3) + 1;
  await kafka.moveLeader('orders', 0, target);
  await eventually(async () => expect(await leader()).toBe(target));
  await roundTrip('after the move');

  await kafka.killBroker(target);
  await expect(kafka.moveLeader('orders', 0, target)).rejects.toThrow('is down');
  await eventually(async () => expect([1, 2, 3].filter((id) => id !== target)).toContain(await leader()));
  await roundTrip('after the kill');
  expect(await admin.health()).toMatchObject({ status: 'degraded', brokers: 2 });

  await kafka.restartBroker(target);
  await kafka.moveLeader('orders', 0, target);
  await roundTrip('after the restart');
  await eventually(async () => expect(await admin.health()).toMatchObject({ status: 'healthy', brokers: 3 }));

  const pids = kafka.brokerIds.map((id) => kafka.pidOf(id)!);
  await kafka.stop();
  expect(pids.map(isAlive)).toEqual([false, false, false]);
  expect(readdirSync(temp)).toEqual([]);
});
