import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, it, onTestFinished, vi } from 'vitest';
import {
  createTopic,
  eventually,
  kafkajsClient,
  proxyToSharedKafka,
  readMessages,
} from '../../support/kafka.ts';

async function producerThrough(brokers: string[]) {
  const producer = kafkajsClient({ brokers, retry: { retries: 0 } }).producer();
  onTestFinished(() => producer.disconnect());
  await producer.connect();
  return producer;
}

it('loses an answer after the broker has stored the request', async () => {
  const [proxy, topic] = [await proxyToSharedKafka(), await createTopic()];
  const producer = await producerThrough(proxy.brokers);
  void proxy.dropNextResponse();
  await expect(producer.send({ topic, messages: [{ value: 'stored' }] })).rejects.toThrow('ECONNRESET');
  expect(await readMessages(topic)).toHaveLength(1);
});

it('swallows traffic on old sockets while new ones work', async () => {
  const [proxy, topic] = [await proxyToSharedKafka(), await createTopic()];
  const send = async (producer: Awaited<ReturnType<typeof producerThrough>>, value: string) =>
    producer.send({ topic, messages: [{ value }] });
  const old = await producerThrough(proxy.brokers);
  await send(old, 'before');
  proxy.swallowExisting();
  const swallowed = send(old, 'swallowed').catch((error) => error.message);
  await send(await producerThrough(proxy.brokers), 'after');
  proxy.resetExisting();
  expect(await swallowed).toContain('ECONNRESET');
  expect((await readMessages(topic)).map(({ value }) => String(value))).toEqual(['before', 'after']);
});

it('limits the rate of new connections', async () => {
  const proxy = await proxyToSharedKafka();
  const clock = vi.spyOn(performance, 'now').mockReturnValue(0);
  onTestFinished(() => clock.mockRestore());
  const open = () =>
    once(
      connect(proxy.port, '127.0.0.1').on('error', () => {}),
      'connect',
    ).catch(() => {});
  proxy.limitConnectionRate(2);
  await Promise.all([open(), open(), open()]);
  await eventually(() => expect(proxy.counts).toMatchObject({ accepted: 2, refused: 1 }));
  clock.mockReturnValue(1000);
  await open();
  await eventually(() => expect(proxy.counts).toMatchObject({ accepted: 3, refused: 1 }));
});
