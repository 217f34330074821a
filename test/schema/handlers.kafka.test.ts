import { createConsumer, createHttpProducer, createProducer, defineTopic } from 'msk-lambda-kit';
import { avro } from 'msk-lambda-kit/avro';
import { jsonSchema } from 'msk-lambda-kit/json-schema';
import { protobuf } from 'msk-lambda-kit/protobuf';
import { confluentRegistry, glueRegistry } from 'msk-lambda-kit/registry';
import { afterAll, afterEach, beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { restApiEvent } from '../http/events.ts';
import { createTopic, readMessages, sharedKafka } from '../support/kafka.ts';
import { lambdaContext } from '../support/lambda-context.ts';
import { createLetterStorage, useSqsAndS3 } from '../support/queues.ts';
import { answering, startConfluentRegistry, startGlue } from '../support/schema-registries.ts';
import { context, failure, record } from './helpers.ts';
import { invoice, invoiceSchema, order, payment, paymentSchema, shopProto } from './samples.ts';

useSqsAndS3();
const [confluent, glue] = await Promise.all([startConfluentRegistry(), startGlue()]);
afterAll(() => {
  confluent.close();
  glue.close();
});

let letters: Awaited<ReturnType<typeof createLetterStorage>>;
beforeEach(async () => {
  letters = await createLetterStorage();
  vi.stubEnv('AWS_ENDPOINT_URL_GLUE', glue.url);
  vi.stubEnv('DEAD_LETTER_QUEUE_URL', letters.queueUrl);
  vi.stubEnv('DEAD_LETTER_BUCKET', letters.bucket);
  vi.stubEnv('KAFKA_BROKERS', sharedKafka().brokers.join(','));
  vi.stubEnv('KAFKA_AUTH', 'none');
  vi.stubEnv('CONSUMER_GROUP_ID', 'billing');
});
afterEach(() => {
  confluent.fault = undefined;
  vi.unstubAllEnvs();
});

const registries = {
  none: () => undefined,
  Confluent: () => confluentRegistry({ url: confluent.url, autoRegister: true, timeoutMs: 60_000 }),
  Glue: () => glueRegistry({ autoRegister: true, compression: 'zlib', timeoutMs: 60_000 }),
};
const big = 9007199254740993n;
const formats = {
  Avro: {
    key: (o) => avro('long', o),
    value: (o) => avro(paymentSchema, o),
    sent: { key: big, value: payment },
  },
  Protobuf: {
    key: (o) => protobuf(shopProto, { ...o, message: 'Address' }),
    value: (o) => protobuf(shopProto, o),
    sent: { key: { city: 'Oslo' }, value: order },
  },
  JSON: {
    key: (o) => jsonSchema({ type: 'integer' }, o),
    value: (o) => jsonSchema(invoiceSchema, o),
    sent: { key: big, value: invoice },
  },
};

/** Bytes as base64, dates as ISO text, and 64-bit integers as bare JSON numbers. */
const jsonForm = (value: unknown) =>
  JSON.stringify(value, (_, item) => {
    if (item?.type === 'Buffer') return Buffer.from(item.data).toString('base64');
    return typeof item === 'bigint' ? (JSON as any).rawJSON(String(item)) : item;
  });

function eventOf(topic: string, messages: { key?: Buffer | null; value: Buffer | null }[]): any {
  const records = messages.map(({ key, value }, offset) => ({
    ...{ topic, partition: 0, offset, timestamp: Date.now(), timestampType: 'CREATE_TIME', headers: [] },
    ...{ key: key?.toString('base64'), value: value?.toString('base64') },
  }));
  return { eventSource: 'aws:kafka', records: { [`${topic}-0`]: records } };
}

function consumerOf(topic, handle = (_record, _context) => {}) {
  const seen: object[] = [];
  const handler = createConsumer({
    topic,
    onFailure: 'dead-letter',
    handle(consumed, recordContext) {
      handle(consumed, recordContext);
      seen.push({ key: consumed.key, value: consumed.value });
    },
  });
  return { seen, consume: (messages) => handler(eventOf(topic.name, messages), lambdaContext(100_000)) };
}

function httpOf(topic) {
  const handler = createHttpProducer({ topics: [topic] });
  onTestFinished(handler.close);
  return (body: string) => handler(restApiEvent(topic.name, { body }), lambdaContext(100_000));
}

const pairs = Object.keys(formats).flatMap((format) =>
  Object.keys(registries).map((registry) => [format, registry]),
);

test.each(pairs)(
  '%s keys and values cross the producer, the HTTP route and the consumer (registry: %s)',
  async (format, kind) => {
    const { key, value, sent } = formats[format];
    const name = await createTopic();
    // Each function has a registry client of its own, and starts with nothing cached.
    const define = (registry = registries[kind]()): any =>
      defineTopic({ name, key: key({ registry }), value: value({ registry }) });

    const producer = createProducer();
    onTestFinished(() => producer.close());
    await producer.send(define(), [sent]);
    expect(await httpOf(define())(jsonForm(sent))).toMatchObject({ statusCode: 200 });

    const stored = await readMessages(name);
    expect(stored[1]).toMatchObject({ key: stored[0].key, value: stored[0].value });
    const { seen, consume } = consumerOf(define());
    await consume(stored);
    expect(seen).toEqual([sent, sent]);
  },
);

const counter = record([{ name: 'n', type: 'long' }]);
const counters = (name = 'counters'): any =>
  defineTopic({ name, value: avro(counter, { registry: registries.Confluent() }) });

test('bad records fail alone with their bytes kept, and a 64-bit integer survives logs and letters', async () => {
  const good = await counters().value.encode({ n: big }, context());
  const [truncated, unknown] = [good.subarray(0, -1), Buffer.from(good).fill(9, 1, 2)];
  const refused = await counters().value.encode({ n: -big }, context());
  const stdout = vi.spyOn(process.stdout, 'write').mockReturnValue(true);
  onTestFinished(() => stdout.mockRestore());
  const { seen, consume } = consumerOf(counters(), ({ value }, { logger }) => {
    logger.createChild({ logLevel: 'INFO' }).info('Handling', { value });
    if (value.n < 0n) throw Object.assign(new Error('Refused'), { value });
  });
  await consume([truncated, good, unknown, refused, good].map((value) => ({ value })));
  expect(seen).toEqual(Array(2).fill({ key: null, value: { n: big } }));
  expect(stdout.mock.calls.join()).toContain(`"value":{"n":"${big}"}`);
  const bodies = await letters.bodies();
  expect(bodies).toHaveLength(3);
  for (const bytes of [truncated, unknown, refused])
    expect(bodies.join()).toContain(`"${bytes.toString('base64')}"`);
});

test('during an outage the consumer fails the batch, writes no letter, and makes few calls', async () => {
  const value = await counters().value.encode({ n: big }, context());
  const batch = Array.from({ length: 10_000 }, (_, index) => ({ key: Buffer.from(`key-${index}`), value }));
  confluent.fault = answering(503);
  const [before, start] = [confluent.requests.length, Date.now()];
  const { seen, consume } = consumerOf(counters());
  expect(await failure(() => consume(batch))).toMatchObject({
    code: 'REGISTRY_UNAVAILABLE',
    retriable: true,
  });
  expect([seen, await letters.bodies()]).toEqual([[], []]);
  expect(confluent.requests.length - before).toBeLessThanOrEqual(4 + (Date.now() - start) / 1000);
});

test('the HTTP route answers 400 for a value that does not fit, and 503 during an outage', async () => {
  const post = httpOf(counters(await createTopic()));
  const refusal = await post('{"value":{"n":9223372036854775808}}');
  expect([refusal.statusCode, JSON.parse(refusal.body).field]).toEqual([400, 'value.n']);
  confluent.fault = answering(503);
  expect(await post('{"value":{"n":1}}')).toMatchObject({ statusCode: 503 });
  expect(await letters.bodies()).toEqual([]);
});
