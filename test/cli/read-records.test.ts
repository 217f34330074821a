import { Readable } from 'node:stream';
import * as fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { readInput } from '../../lib/cli/produce/read-records.ts';
import { readJsonRecords } from '../../lib/http/record-list.ts';

async function read(input: string | Buffer, chunkSize = 65_536, charset?: string) {
  const bytes = Buffer.from(input);
  const chunks: Buffer[] = [];
  for (let at = 0; at < bytes.length; at += chunkSize) chunks.push(bytes.subarray(at, at + chunkSize));
  const records: any[] = [];
  try {
    for await (const batch of readInput(Readable.from(chunks), charset)) records.push(...batch);
    return { records };
  } catch (error: any) {
    return { records, error: error.message };
  }
}

const layouts = [
  (records) => records.map((record) => JSON.stringify(record)).join('\n'),
  (records) => records.map((record) => JSON.stringify(record, null, 2)).join('\n\n'),
  (records) => JSON.stringify(records),
  (records) => JSON.stringify({ records }, null, '\t'),
  (records) => records.map((record) => JSON.stringify({ records: [record] })).join('\n'),
];

const savings = [
  (text) => Buffer.from(text),
  (text) => Buffer.from(`\uFEFF${text.replaceAll('\n', '\r\n')}\r\n`),
  (text) => Buffer.from(text.replaceAll('\n', '\r')),
  (text) => Buffer.from(`\uFEFF${text}`, 'utf16le'),
  (text) => Buffer.from(text, 'utf16le').swap16(),
];

describe("produce's input", () => {
  it('gives what the HTTP route reads, however it is laid out, saved and cut into chunks', async () => {
    const value = fc.oneof(
      fc.jsonValue({ stringUnit: 'binary', maxDepth: 4 }),
      fc.constant({ records: ['\\"]}[{'] }),
    );
    const record = fc.record({ key: fc.string(), value }, { requiredKeys: ['value'] });
    await fc.assert(
      fc.asyncProperty(
        fc.array(record, { minLength: 1, maxLength: 5 }),
        fc.constantFrom(...layouts),
        fc.constantFrom(...savings),
        fc.integer({ min: 1, max: 50 }),
        async (given, layout, save, chunkSize) => {
          const { records, error } = await read(save(layout(given)), chunkSize);
          expect(error).toBeUndefined();
          expect(records.map(({ form }) => form)).toEqual(readJsonRecords(JSON.stringify(given)));
        },
      ),
      { numRuns: 300 },
    );
  });

  it('refuses a list that was cut off anywhere', async () => {
    const text = '{"records": [{"value": [1, "a\\"b"]}, {"value": 2}]}';
    for (let length = 1; length < text.length; length++) {
      expect((await read(text.slice(0, length))).error).toMatch(/line 1/i);
    }
  });

  it('keeps numbers as they were written', async () => {
    const { records } = await read('{"value": {"id": 9007199254740993, "price": 1.10}}');
    expect(records[0].form.value).toBe('{"id":9007199254740993,"price":1.10}');
  });

  it.each([
    ['{"value":1}\n\n{"value":2,}\n{"value":3}', 1, /line 3, column 12: expected a field name/],
    ['{"value":1}\r\n{"value":"open\r\n{"value":3}', 1, /line 2, column 15: a string is not closed/],
    ['{"value":1\n{"value":2}\n', 0, /line 2, column 1: expected ","/],
    ['{"value":1}\n{"orderId":"o-1"}', 1, /^Line 2: Unknown field "orderId".*inside "value"/],
    ['[{"value":1}, {"value":x}]', 1, /line 1, column 24: expected a value/],
    ['[{"value":1},\n]', 1, /line 2, column 1: expected a record/],
    ['[{"value":1} {"value":2}]', 1, /expected "," or "]"/],
    ['{"records":[{"value":1}], "more":1}', 1, /no comma or other field after "records"/],
    ['{"value":1}\n// two\n', 1, /line 2, column 1: JSON has no comments/],
    ['key,value\nc-1,5', 0, /line 1, column 1: expected a record/],
    [Buffer.from('{"value":1}\n{"value":"Zoë"}\n', 'latin1'), 1, /Line 2 is not valid UTF-8.*--encoding/],
    [Buffer.from('{"value":1}\n{"value":"ë').subarray(0, -1), 1, /Line 2 is not valid UTF-8/],
    [Buffer.from([0x1f, 0x8b, 8, 0]), 0, /gunzip/],
  ])('names the place and cause in %j', async (input, before, message) => {
    for (const chunkSize of [1, 1000]) {
      const { records, error } = await read(input, chunkSize);
      expect(error).toMatch(message);
      expect(records).toHaveLength(before);
    }
  });

  it('reads a code page that is named', async () => {
    const { records } = await read(Buffer.from('{"value":"\x80 Zo\xeb"}', 'latin1'), 100, 'windows-1252');
    expect(records[0].form.value).toBe('"€ Zoë"');
  });

  it('holds no more than 16 MiB of a record that never ends', async () => {
    expect((await read(`\n{"value":"${'x'.repeat(17 << 20)}`, 1 << 20)).error).toMatch(
      /^Line 2: .*longer than 16 MiB/,
    );
  });
});
