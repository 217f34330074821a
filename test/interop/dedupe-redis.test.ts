import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { CachePersistenceLayer } from '@aws-lambda-powertools/idempotency/cache';
import { createClient } from '@redis/client';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { dedupeContract, withId } from '../consumer/dedupe-contract.ts';
import { consumerHarness } from '../consumer/harness.ts';

let server;
let client;

async function freePort(): Promise<number> {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address() as any;
  await once(probe.close(), 'close');
  return port;
}

beforeAll(async () => {
  if (spawnSync('redis-server', ['--version']).error) {
    throw new Error(
      'This test needs redis-server on the PATH: apt-get install redis-server, or brew install redis.',
    );
  }
  const port = await freePort();
  server = spawn('redis-server', ['--bind', '127.0.0.1', '--port', String(port), '--save', ''], {
    stdio: 'ignore',
  });
  const reconnectStrategy = (attempt) => attempt < 600 && 50;
  client = createClient({ socket: { host: '127.0.0.1', port, reconnectStrategy } }).on('error', () => {});
  await client.connect();
});

afterAll(() => {
  if (client?.isOpen) client.destroy();
  server?.kill();
});

dedupeContract(() => ({ options: { dedupe: { store: async () => new CachePersistenceLayer({ client }) } } }));

it('lets Redis expire an id after ttlSeconds', async () => {
  await client.flushAll();
  await consumerHarness({
    dedupe: { ttlSeconds: 600, store: new CachePersistenceLayer({ client }) },
  }).deliver([withId(0, 'p')]);
  const [key] = await client.keys('*');
  expect(await client.ttl(key)).toSatisfy((seconds: number) => seconds > 540 && seconds <= 601);
});
