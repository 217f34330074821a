import { defineTopic, json } from 'msk-lambda-kit';
import { avro } from 'msk-lambda-kit/avro';
import { jsonSchema } from 'msk-lambda-kit/json-schema';
import { protobuf } from 'msk-lambda-kit/protobuf';
import { confluentRegistry, glueRegistry } from 'msk-lambda-kit/registry';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { decodeRecord } from '../../lib/consumer/decode/decode-task.ts';
import { toWire } from '../../lib/consumer/event/wire.ts';
import { encodeRecords } from '../../lib/producer/encode-records.ts';
import { deadlineIn } from '../../lib/runtime/deadline.ts';
import { answering, startConfluentRegistry, startGlue } from '../support/schema-registries.ts';
import { context, failure, record } from './helpers.ts';

// Every type has the same fields, so only its name can tell it from the others.
const value = { id: 'o-1' };
const proto = `syntax = "proto3"; package shop;
  message Placed { string id = 1; } message Paid { string id = 1; } message Refunded { string id = 1; }`;
const avroSchema = (name) => record([{ name: 'id', type: 'string' }], `shop.${name}`);
const formats = {
  Avro: (name, options) => avro(avroSchema(name), options),
  Protobuf: (message, options) => protobuf(proto, { message, ...options }),
  'JSON Schema': (name, options) => jsonSchema({ title: `shop.${name}`, type: 'object' }, options),
};

async function confluent(options: object = { autoRegister: true }) {
  const server = await startConfluentRegistry();
  onTestFinished(server.close);
  const open = (more = {}) => confluentRegistry({ url: server.url, ...options, ...more });
  return { server, open, subjects: () => [...server.subjects.keys()] };
}

async function glue() {
  const server = await startGlue();
  vi.stubEnv('AWS_ENDPOINT_URL_GLUE', server.url);
  onTestFinished(async () => {
    vi.unstubAllEnvs();
    await server.close();
  });
  const subjects = () => server.requests.flatMap(({ body }) => (body.DataFormat ? body.SchemaName : []));
  return { open: () => glueRegistry({ autoRegister: true }), subjects };
}

const topicOf = (codec, registry, more = {}): any =>
  defineTopic({
    name: 'orders',
    events: { placed: codec('Placed', { registry }), paid: codec('Paid', { registry }) },
    ...more,
  });

async function written(topic, event?: string) {
  const { records } = await encodeRecords(topic, [{ event, value }], {
    name: 'orders',
    deadline: deadlineIn(30_000),
  });
  return records[0];
}

async function read(topic, stored) {
  const wire = toWire({
    key: null,
    headers: [],
    ...stored,
    topic: 'orders',
    partition: 0,
    offset: 0,
    timestamp: 0,
  });
  const { event, value } = await decodeRecord(wire, topic, deadlineIn(30_000));
  return { event, value };
}

describe.each(Object.entries(formats))('%s', (_, codec) => {
  it('needs no registry', async () => {
    const topic = topicOf(codec, undefined);
    expect(await read(topic, await written(topic, 'paid'))).toEqual({ event: 'paid', value });
  });

  it.each(Object.entries({ confluent, glue }))(
    'in %s: a subject for each type, which tells the event',
    async (_, start) => {
      const { open, subjects } = await start();
      const topic = topicOf(codec, open());
      for (const event of ['placed', 'paid']) {
        const stored = await written(topic, event);
        const reader = topicOf(codec, open());
        expect(await read(reader, stored)).toEqual({ event, value });
        expect(await read(reader, { value: stored.value })).toEqual({ event, value });
      }
      expect(subjects()).toEqual(['orders-shop.Placed', 'orders-shop.Paid']);

      const newer = await codec('Refunded', { registry: open() }).encode(value, context());
      expect(await failure(() => read(topic, { value: newer }))).toMatchObject({ code: 'UNKNOWN_EVENT' });
    },
  );

  it('keeps the old subject for records with no name, and reads them back with none', async () => {
    const { open, subjects } = await confluent();
    const registry = open();
    const topic = topicOf(codec, registry, { value: codec('Placed', { registry }) });
    expect(await read(topic, await written(topic))).toEqual({ event: undefined, value });
    expect(subjects()).toEqual(['orders-value']);
    const { value: bytes } = await written(topic, 'paid');
    expect(await read(topic, { value: bytes })).toEqual({ event: 'paid', value });
  });
});

it.each([
  ['record', ['shop.Paid']],
  ['topic', ['orders-value']],
  [({ event }) => `own.${event}`, ['own.paid']],
])('follows the subjectStrategy %s', async (subjectStrategy, expected) => {
  const { open, subjects } = await confluent();
  await written(topicOf(formats.Avro, open({ subjectStrategy })), 'paid');
  expect(subjects()).toEqual(expected);
});

it('writes and tells apart the branches of a subject that holds an Avro union', async () => {
  const { server, open } = await confluent({ subjectStrategy: 'topic', useLatestVersion: true });
  server.add('orders-value', { schema: JSON.stringify(['Placed', 'Paid'].map(avroSchema)) });
  const topic = topicOf(formats.Avro, open());
  const { value: bytes } = await written(topic, 'paid');
  expect(bytes?.toString('hex')).toBe('000000000102066f2d31');
  expect(await read(topic, { value: bytes })).toEqual({ event: 'paid', value });
});

it('tells the types of a JSON Schema oneOf by their values', async () => {
  const { server, open } = await confluent();
  const [placed, paid] = [{ required: ['sku'] }, { required: ['id'] }];
  server.add('orders-value', { schemaType: 'JSON', schema: JSON.stringify({ oneOf: [placed, paid] }) });
  const topic = topicOf((name, options) => jsonSchema(name === 'Paid' ? paid : placed, options), open());
  expect(await read(topic, { value: Buffer.from('\0\0\0\0\x01{"id":"o-1"}') })).toEqual({
    event: 'paid',
    value,
  });
});

it('tells the event of a record that the mapping has made JSON', async () => {
  const { server, open } = await confluent();
  const { id } = server.add('any', { schema: JSON.stringify(avroSchema('Paid')) });
  const stored = {
    value: Buffer.from(JSON.stringify(value)),
    valueSchemaMetadata: { dataFormat: 'AVRO', schemaId: `${id}` },
  };
  expect(await read(topicOf(formats.Avro, open()), stored)).toEqual({ event: 'paid', value });
});

it('does not guess between two events of one record type', async () => {
  const topic = topicOf((_, options) => formats.Avro('Paid', options), (await confluent()).open());
  const { value: bytes } = await written(topic, 'paid');
  expect(await failure(() => read(topic, { value: bytes }))).toMatchObject({
    code: 'DECODE_FAILED',
    message: expect.stringContaining('fits placed and paid'),
  });
});

it('reads old plain JSON with no registry call, and blames no record for an outage of the registry', async () => {
  const { server, open } = await confluent({ autoRegister: true, timeoutMs: 2000 });
  const { value: bytes } = await written(topicOf(formats.Avro, open()), 'paid');
  const topic = topicOf(formats.Avro, open(), { value: json() });
  server.fault = answering(503);
  expect(await read(topic, { value: Buffer.from('{"id":"o-1"}') })).toEqual({ event: undefined, value });
  expect(await failure(() => read(topic, { value: bytes }))).toMatchObject({ retriable: true });
});
