import { avro } from 'msk-lambda-kit/avro';
import { confluentRegistry } from 'msk-lambda-kit/registry';
import { afterAll, expect, test } from 'vitest';
import { compareAvro } from '../../lib/schema/avro/compatibility.ts';
import { startConfluentRegistry } from '../support/schema-registries.ts';
import { context, failure, record } from './helpers.ts';
import { payment, paymentSchema } from './samples.ts';

const server = await startConfluentRegistry();
afterAll(server.close);
const registry = confluentRegistry({ url: server.url, autoRegister: true });

const readAs = async (reader, writer, value) =>
  avro<any>(reader, { registry }).decode(
    await avro<any>(writer, { registry }).encode(value, context()),
    context(),
  );
const definition = (schema): any => ({ format: 'AVRO', text: JSON.stringify(schema), references: [] });
const enumOf = (symbols: string[], more = {}) => ({ type: 'enum', name: 'E', symbols, ...more });
const decimal = (scale: number, precision = 9) => ({
  type: 'bytes',
  logicalType: 'decimal',
  precision,
  scale,
});
const list = (type: string) =>
  record([
    { name: 'n', type },
    { name: 'next', type: ['null', 'Order'] },
  ]);

test.each([
  ['an int as a long', 'long', 'int', 7, 7n],
  ['a long as a double', 'double', 'long', 7n, 7],
  ['a string as bytes', 'bytes', 'string', 'a', Buffer.from('a')],
  ['a value as an optional one', ['null', 'long'], 'int', 7, 7n],
  ['a branch by its own kind first', ['double', 'int'], ['int', 'float'], { int: 1 }, { int: 1 }],
  [
    "an unknown symbol as the enum's default",
    enumOf(['A', 'Z'], { default: 'Z' }),
    enumOf(['B', 'A']),
    'B',
    'Z',
  ],
  ['a decimal with more precision', decimal(2, 20), decimal(2), '1.50', '1.50'],
  [
    'a type that contains itself',
    list('long'),
    list('int'),
    { n: 1, next: { n: 2 } },
    { n: 1n, next: { n: 2n, next: null } },
  ],
  [
    'one field of many, under new names',
    {
      ...record(
        [
          { name: 'isTest', aliases: ['test'], type: 'boolean' },
          { name: 'tags', type: { type: 'array', items: 'string' }, default: ['a'] },
        ],
        'Charge',
      ),
      aliases: ['shop.Payment'],
    },
    paymentSchema,
    payment,
    { isTest: true, tags: ['a'] },
  ],
])('reads %s', async (_, reader, writer, value, expected) => {
  expect(await readAs(reader, writer, value)).toStrictEqual(expected);
  expect(compareAvro(definition(reader), definition(writer))).toEqual([]);
});

test.each([
  ['a long as an int', 'int', 'long', 1n, 'long cannot be read as int'],
  ['null as a required value', 'int', ['null', 'int'], null, 'null cannot be read as int'],
  ['an unknown symbol', enumOf(['A']), enumOf(['A', 'B']), 'B', 'no default'],
  ['a new field with no default', record([{ name: 'n', type: 'int' }]), record([]), {}, 'Order.n'],
  ['another record', record([], 'Refund'), record([]), {}, 'Order cannot be read as Refund'],
  ['a decimal of another scale', decimal(3), decimal(2), '1.50', 'scale 2'],
  [
    'microseconds as milliseconds',
    { type: 'long', logicalType: 'timestamp-millis' },
    { type: 'long', logicalType: 'timestamp-micros' },
    1n,
    'timestamp-micros',
  ],
])('refuses %s', async (_, reader, writer, value, reason) => {
  const error = await failure(() => readAs(reader, writer, value));
  expect(error).toMatchObject({
    code: 'SCHEMA_INCOMPATIBLE',
    retriable: false,
    message: expect.stringContaining(reason),
  });
  expect(compareAvro(definition(reader), definition(writer))).toEqual([expect.stringContaining(reason)]);
});

test('a branch that does not resolve fails only the records that use it', async () => {
  expect(await readAs('int', ['null', 'int'], 7)).toBe(7);
});

test('records do not share a default', async () => {
  const reader = avro<any>(record([{ name: 'tags', type: { type: 'array', items: 'int' }, default: [] }]), {
    registry,
  });
  const bytes = await avro<any>(record([]), { registry }).encode({}, context());
  (await reader.decode(bytes, context())).tags.push(1);
  expect(reader.decode(bytes, context())).toEqual({ tags: [] });
});
