import { avro } from 'msk-lambda-kit/avro';
import { glueRegistry } from 'msk-lambda-kit/registry';
import * as v from 'valibot';
import { expect, test } from 'vitest';
import { debezium, debeziumKey } from '../../lib/schema/debezium.ts';
import { context, failure, record, roundTrip } from './helpers.ts';

const read = (codec, json: string) => codec.decode(Buffer.from(json), context());
const wrap = (json: string) => `{"schema":{"type":"struct"},"payload":${json}}`;
const bare = (json: string) => json;
const customer = v.object({ id: v.number(), name: v.pipe(v.string(), v.toUpperCase()) });

test.each([bare, wrap])('a change gives its operation and rows, with exact integers (%o)', (form) => {
  const change = form(
    '{"op":"u","before":{"id":9007199254740993},"after":{"id":2},"source":{"table":"t"},"ts_ms":5}',
  );
  expect(read(debezium(), change)).toEqual({
    ...{ operation: 'update', before: { id: 9007199254740993n }, after: { id: 2 } },
    ...{ source: { table: 't' }, timestamp: 5, transaction: null },
  });
  expect(read(debeziumKey(v.object({ id: v.number() })), form('{"id":1}'))).toEqual({ id: 1 });
});

test.each([
  ['{"op":"c","after":{"id":1,"name":"a"}}', { operation: 'create', before: null, after: { name: 'A' } }],
  ['{"op":"r","after":{"id":9007199254740993,"name":"a"}}', { operation: 'read', after: { id: 2 ** 53 } }],
  [
    '{"op":"d","before":{"id":1,"name":null},"after":null}',
    { operation: 'delete', before: { id: 1 }, after: null },
  ],
  ['{"op":"t"}', { operation: 'truncate', before: null, after: null }],
  ['{"op":"m","message":{"prefix":"p"}}', { operation: 'message', message: { prefix: 'p' } }],
])('the row schema applies to the new row alone: %s', (json, change) => {
  expect(read(debezium(customer), wrap(json))).toMatchObject(change);
});

test('a wrapped tombstone is null', () => {
  expect(read(debezium(customer), '{"schema":null,"payload":null}')).toBeNull();
});

test.each([
  ['{"op":"c","after":{"id":1}}', 'after.name'],
  ['{"op":"c"}', 'after'],
  ['{"id":1,"name":"a"}', 'op'],
  ['[]', 'op'],
])('%s is refused at %s', async (json, path) => {
  expect(await failure(() => read(debezium(customer), json))).toMatchObject({
    code: 'VALIDATION_FAILED',
    issues: [{ path }],
  });
});

test('an Avro envelope gives the same change, and keeps its access', () => {
  const row = record([{ name: 'id', type: 'long' }], 'Value');
  const envelope = record(
    [
      { name: 'before', type: ['null', row] },
      { name: 'after', type: ['null', 'Value'] },
      { name: 'op', type: 'string' },
      { name: 'ts_ms', type: ['null', 'long'] },
    ],
    'Envelope',
  );
  const change = { operation: 'create', before: null, after: { id: 1n }, timestamp: 5 };
  expect(roundTrip(debezium(avro(envelope)), change)).toMatchObject(change);
  expect(debezium(avro(envelope, { registry: glueRegistry() })).access?.glue?.registryName).toBe(
    'default-registry',
  );
});
