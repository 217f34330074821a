import { avro } from 'msk-lambda-kit/avro';
import { expect, test } from 'vitest';
import { parseAvro } from '../../../lib/schema/avro/model.ts';
import { avroReader } from '../../../lib/schema/avro/reader.ts';
import { context, hex, record } from '../../schema/helpers.ts';
import { payment, paymentSchema } from '../../schema/samples.ts';
import { compileJava } from '../../support/java.ts';

const java = await compileJava(new URL('AvroPeer.java', import.meta.url), ['org.apache.avro:avro:1.12.2']);
const lines = (text: string) => text.trim().split(/\r?\n/);

const line = (type: string) =>
  record(
    [
      { name: 'n', type },
      { name: 'ok', type: 'boolean' },
    ],
    'Line',
  );
const older = record([
  { name: 'id', type: 'long' },
  { name: 'count', type: 'int' },
  { name: 'dropped', type: { type: 'map', values: { type: 'array', items: ['null', 'bytes', 'double'] } } },
  { name: 'text', type: 'string' },
  { name: 'kind', type: { type: 'enum', name: 'Kind', symbols: ['A', 'B', 'C'] } },
  { name: 'lines', type: { type: 'array', items: line('int') } },
  { name: 'choice', type: ['null', 'int', 'float', { type: 'fixed', name: 'Hash', size: 3 }] },
]);
const newer = record([
  { name: 'added', type: { type: 'array', items: 'string' }, default: ['new'] },
  { name: 'choice', type: [{ type: 'fixed', name: 'Hash', size: 3 }, 'long', 'double', 'null'] },
  { name: 'lines', type: { type: 'array', items: line('long') } },
  { name: 'kind', type: { type: 'enum', name: 'Kind', symbols: ['OTHER', 'C', 'A'], default: 'OTHER' } },
  { name: 'raw', aliases: ['text'], type: 'bytes' },
  { name: 'count', type: 'double' },
  { name: 'id', type: ['null', 'long'] },
]);
const samples = lines(await java(['random', JSON.stringify(older)])).map((pair) => pair.split(' '));

test("a payment of Java's own types crosses in both directions", async () => {
  const codec = avro<any>(paymentSchema);
  const ours = (codec.encode(payment, context()) as Buffer).toString('hex');
  const [theirs] = lines(await java(['payment', JSON.stringify(paymentSchema)], { input: ours }));
  expect(codec.decode(hex(theirs), context())).toStrictEqual(payment);
  expect(ours).toBe(theirs);
});

test("Java's random records are read, in blocks too, and written back byte for byte", () => {
  const codec = avro<any>(older);
  expect(samples).toHaveLength(300);
  for (const [plain, inBlocks] of samples) {
    const value = codec.decode(hex(plain), context());
    expect(codec.decode(hex(inBlocks), context())).toEqual(value);
    expect(codec.encode(value, context())).toEqual(hex(plain));
  }
});

test('an older schema resolves to a newer one as it does in Java', async () => {
  const [writer, reader] = [older, newer].map((schema) => JSON.stringify(schema));
  const theirs = lines(
    await java(['resolve', writer, reader], { input: samples.map(([plain]) => plain).join('\n') }),
  );
  const resolve = avroReader(
    parseAvro({ text: writer, references: [] }),
    parseAvro({ text: reader, references: [] }),
  );
  const codec = avro<any>(newer);
  expect(
    samples.map(([, inBlocks]) =>
      (codec.encode(resolve(hex(inBlocks)), context()) as Buffer).toString('hex'),
    ),
  ).toEqual(theirs);
});
