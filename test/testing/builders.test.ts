import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { createConsumer, createHttpProducer, defineTopic, json } from '../../lib/index.ts';
import { createTestPipeline, httpEvent, kafkaEvent, lambdaContext } from '../../lib/testing/index.ts';

const orders = defineTopic({ name: 'orders', partitions: 1, value: json() });

test("a Kafka event has Lambda's shape: base64, signed header bytes, absent fields", async () => {
  const headers = [
    ['a', new Uint8Array([0xff, 0])],
    ['b', null],
  ] as const;
  const records = [
    { key: 'k', value: { n: 1 }, id: 'e', offset: 41, timestamp: 5, headers },
    { value: null },
  ];
  const event = await kafkaEvent(orders, records, { topicPrefix: 'dev.' });
  const [first, second] = event.records['dev.orders-0'];
  expect(first).toEqual({
    topic: 'dev.orders',
    partition: 0,
    offset: 41,
    timestamp: 5,
    timestampType: 'CREATE_TIME',
    key: 'aw==',
    value: 'eyJuIjoxfQ==',
    headers: [{ a: [-1, 0] }, {}, { 'x-event-id': [101] }],
  });
  expect([second.offset, 'key' in second, 'value' in second]).toEqual([42, false, false]);
});

test.each(['msk', 'self-managed', 'pipes'])(
  'a consumer takes a %s event with no pipeline',
  async (source: any) => {
    const seen: unknown[] = [];
    const handler = createConsumer({ topic: orders, handle: ({ key, value }) => seen.push([key, value]) });
    await handler(await kafkaEvent(orders, [{ key: 'k', value: 1 }], { source }), lambdaContext());
    expect(seen).toEqual([['k', 1]]);
  },
);

test.each(['http-api', 'rest-api', 'function-url'] as const)(
  'the producer takes a %s event',
  async (source) => {
    const http = createHttpProducer({ topics: [orders] });
    const pipeline = createTestPipeline({ topics: [orders] });
    const call = async (body, options = {}) =>
      (await pipeline.run(() => http(httpEvent(orders, body, { source, ...options }), lambdaContext())))
        .statusCode;
    const headers = { 'Content-Type': 'application/x-ndjson', 'Content-Encoding': 'gzip' };
    expect(await call({ value: 1 })).toBe(200);
    expect(await call(gzipSync('{"value":2}\n{"value":3}'), { headers })).toBe(200);
    expect(await call(undefined, { method: 'GET' })).toBe(405);
    expect((await pipeline.records(orders)).map(({ value }) => value)).toEqual([1, 2, 3]);
  },
);

test('a context counts down from its timeout to zero', () => {
  expect(lambdaContext({ timeoutMs: 5000 }).getRemainingTimeInMillis()).toBeLessThanOrEqual(5000);
  expect(lambdaContext({ timeoutMs: -1 }).getRemainingTimeInMillis()).toBe(0);
  expect(lambdaContext().getRemainingTimeInMillis()).toBeGreaterThan(5000);
});
