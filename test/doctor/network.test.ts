import { once } from 'node:events';
import { createServer } from 'node:net';
import { expect, it, onTestFinished } from 'vitest';
import { runDoctor } from '../../lib/doctor/index.ts';
import { createProducer, defineTopic, text } from '../../lib/index.ts';
import { deadlineIn } from '../../lib/runtime/deadline.ts';
import { blackHolePort } from '../support/black-hole.ts';

const securityGroupFix = (port: number) =>
  expect.stringMatching(`no answer in time.*security group admits it on port ${port}`);

async function listen(onConnection) {
  const server = createServer(onConnection).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close());
  return `127.0.0.1:${(server.address() as any).port}`;
}

it('blames the security group when a connect gets no answer', async () => {
  const port = await blackHolePort();
  const connection = { brokers: `127.0.0.1:${port}`, auth: 'none' } as const;

  const { checks } = await runDoctor({ connection, stepTimeoutMs: 200 }, deadlineIn(60_000));

  expect(checks.at(-1)).toMatchObject({
    step: 'tcp',
    status: 'failed',
    code: 'TCP_FAILED',
    detail: securityGroupFix(port),
  });
});

it('agrees with what a producer says of such a port', async () => {
  const port = await blackHolePort();
  const controller = new AbortController();
  const errors: unknown[] = [];
  const producer = createProducer({
    brokers: `127.0.0.1:${port}`,
    auth: 'none',
    connectTimeoutMs: 200,
    hooks: { onRetry: ({ error }) => errors.push(error) && controller.abort() },
  });
  onTestFinished(producer.close);

  const topic = defineTopic({ name: 'orders', value: text() });
  await expect(producer.send(topic, [{ value: 'a' }], { signal: controller.signal })).rejects.toThrow();

  expect(errors).toMatchObject([{ code: 'TCP_FAILED', message: securityGroupFix(port) }]);
});

it('leaves no connection behind when one of several brokers fails', async () => {
  let greeted: (closed: { closed: Promise<unknown> }) => void;
  const handshake = new Promise<{ closed: Promise<unknown> }>((resolve) => {
    greeted = resolve;
  });
  const silent = await listen((socket) =>
    socket.on('error', () => {}).once('data', () => greeted({ closed: once(socket, 'close') })),
  );
  const rude = await listen((socket) =>
    socket.on('error', () => {}).once('data', () => handshake.then(() => socket.destroy())),
  );

  const connection = { brokers: [silent, rude], auth: 'tls' } as const;
  const { checks } = await runDoctor({ connection, stepTimeoutMs: 600_000 }, deadlineIn(600_000));

  expect(checks.at(-1)).toMatchObject({ step: 'tls', detail: expect.stringContaining(rude) });
  await (await handshake).closed;
});

it('blames nothing on the network when its own time is over', async () => {
  const { checks } = await runDoctor(
    { connection: { brokers: `127.0.0.1:${await blackHolePort()}`, auth: 'none' } },
    deadlineIn(0),
  );
  expect(checks.at(-1)).toMatchObject({ status: 'failed', code: 'DEADLINE_EXCEEDED' });
});
