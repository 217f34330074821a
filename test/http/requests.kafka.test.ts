import { gzipSync } from 'node:zlib';
import { bytes, json } from 'msk-lambda-kit';
import { describe, expect, it } from 'vitest';
import { functionUrlEvent, httpApiEvent, restApiEvent } from './events.ts';
import { producerOnKafka } from './producer-on-kafka.ts';

const value = '{"n":1,"name":"Zoë €","big":9007199254740993,"price":1.10}';
const record = `{"key":"c-1","value":${value}}`;
const escapedKey = '["caf\\u00e9 a\\/b \\u003c \\u001f \\n \\u000a \\ud83d\\ude00 \\\\u001f \\u0022"]';
const ndjson = { 'Content-Type': 'application/x-ndjson' };

it('writes the same record however a client sends it', async () => {
  const { name, invoke, stored } = await producerOnKafka();
  const utf16 = Buffer.from(record, 'utf16le');
  const requests = [
    { body: record },
    { body: `{"records":[${record}]}`, headers: { 'CONTENT-TYPE': 'Application/JSON; Charset="UTF-8"' } },
    { body: `[${record}]` },
    { body: record.replaceAll(',', ',\r\n\t').replaceAll(':', ' : ') },
    { body: `\ufeff${record}` },
    { body: Buffer.from(`\ufeff${record}`) },
    { body: Buffer.from(`\ufeff${record}`, 'utf16le') },
    { body: Buffer.from(`\ufeff${record}`, 'utf16le').swap16() },
    { body: utf16, headers: { 'content-type': 'application/json; charset=utf-16' } },
    { body: Buffer.from(utf16).swap16() },
    {
      body: Buffer.from(record.replace('€', '\x80'), 'latin1'),
      headers: { 'content-type': 'application/json;charset=windows-1252' },
    },
    { body: gzipSync(record), headers: { 'Content-Encoding': 'GZIP' } },
    // A REST API decompresses a body itself.
    { body: record, headers: { 'content-encoding': 'gzip' } },
    { body: Buffer.from(record), headers: { 'content-encoding': 'gzip' } },
    { body: gzipSync(utf16), headers: { 'content-encoding': 'gzip' } },
    { body: `\r\n  \r\n${record}\r\n\r\n`, headers: ndjson },
  ];
  const events = [restApiEvent, httpApiEvent, functionUrlEvent].flatMap((build) =>
    requests.map((each) => build(name, each)),
  );

  for (const [offset, event] of events.entries()) {
    expect((await invoke(event)).json).toEqual({
      results: [{ id: expect.any(String), status: 'written', partition: 0, offset }],
    });
  }
  expect((await stored()).map((each) => `${each.key} ${each.value}`)).toEqual(
    events.map(() => `c-1 ${value}`),
  );
});

it('keeps ids, timestamps, headers, trace context, empty keys and tombstones', async () => {
  const { post, stored } = await producerOnKafka();
  const traceparent = '00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01';
  const headers = { tag: ['a', 'ë'], binary: { base64: '/wA=' }, count: 7 };
  const records = [
    { id: 'mine', key: '', value: null, timestamp: '2026-01-02T03:04:05.678+01:00', headers, partition: 0 },
    { value: { n: 2 }, timestamp: 0 },
  ];

  const response = await post({ records }, { TraceParent: traceparent });

  const [first, second] = await stored();
  expect(first).toMatchObject({
    key: Buffer.alloc(0),
    value: null,
    timestamp: Date.UTC(2026, 0, 2, 2, 4, 5, 678),
  });
  expect(first.headers).toEqual({
    tag: [Buffer.from('a'), Buffer.from('ë')],
    binary: Buffer.from([0xff, 0]),
    count: Buffer.from('7'),
    traceparent: Buffer.from(traceparent),
    'x-event-id': Buffer.from('mine'),
  });
  expect(second).toMatchObject({ key: null, timestamp: 0 });
  expect(response.json.results.map(({ id }) => id)).toEqual(['mine', String(second.headers['x-event-id'])]);
});

it('takes U+FFFD from a client that vouches for it', async () => {
  const { post, stored } = await producerOnKafka({ value: json() });
  await post('{"value":"\ufffd"}', { 'content-type': 'application/json; charset=utf-8' });
  await post(Buffer.from('{"value":"\ufffd"}'));
  await post('{"value":"\\ufffd"}');
  expect((await stored()).map((each) => JSON.parse(String(each.value)))).toEqual(Array(3).fill('\ufffd'));
});

it('stores a JSON key as createProducer does, however the client escapes it', async () => {
  const { post, stored } = await producerOnKafka({ key: json() });
  await post(`{"key":${escapedKey},"value":null}`);
  expect(String((await stored())[0].key)).toBe(JSON.stringify(JSON.parse(escapedKey)));
});

it('writes nothing when the last record is invalid', async () => {
  const { post, stored } = await producerOnKafka();
  const response = await post(`${record}\n${record}\n{"value":{"n":"4111-secret"}}`, ndjson);
  expect(response).toMatchObject({ statusCode: 400, json: { record: 2, field: 'value.n' } });
  expect(response.body).not.toContain('secret');
  expect(await stored()).toEqual([]);
});

it('fails an oversized record alone', async () => {
  const { post, stored } = await producerOnKafka();
  const large = { value: { n: 2, padding: 'x'.repeat(2_000_000) } };
  const mixed = await post({ records: [{ value: { n: 1 } }, large, { value: { n: 3 } }] });
  expect(mixed.statusCode).toBe(207);
  expect(mixed.json.results).toMatchObject([
    { status: 'written' },
    { status: 'failed', error: { code: 'RECORD_TOO_LARGE', retriable: false, mayBeWritten: false } },
    { status: 'written' },
  ]);
  expect(await post(large)).toMatchObject({ statusCode: 413, json: { record: 0, field: 'value' } });
  expect((await stored()).map(({ value }) => String(value))).toEqual(['{"n":1}', '{"n":3}']);
});

it('gives a retried request the same ids, and a different record never', async () => {
  const { post } = await producerOnKafka();
  const ids = async (key, ...numbers) => {
    const response = await post(
      { records: numbers.map((n) => ({ value: { n } })) },
      key ? { 'IDEMPOTENCY-KEY': key } : {},
    );
    return response.json.results.map(({ id }) => id);
  };
  const first = await ids('k-1', 1, 1, 2);
  expect(await ids('k-1', 1, 1, 2)).toEqual(first);
  expect(await ids('k-1', 2)).toEqual([first[2]]);
  const others = [await ids('k-1', 3), await ids('k-2', 1), await ids(undefined, 1), await ids(undefined, 1)];
  expect(new Set([first, others].flat(2)).size).toBe(7);
});

describe('REST Proxy v2 clients', () => {
  const as = (format) => ({ 'Content-Type': `application/vnd.kafka.${format}.v2+json` });

  it('get JSON keys and values stored as JSON', async () => {
    const { post, stored } = await producerOnKafka({ value: json() });
    const response = await post(
      `{"value_schema_id":null,"records":[${record},{"key":{"id":7},"partition":0}]}`,
      as('json'),
    );
    expect(response).toMatchObject({
      statusCode: 200,
      headers: { 'content-type': 'application/vnd.kafka.v2+json' },
    });
    expect(response.json).toEqual({
      offsets: [0, 1].map((offset) => ({ partition: 0, offset, error_code: null, error: null })),
      key_schema_id: null,
      value_schema_id: null,
    });
    expect((await stored()).map((each) => `${each.key} ${each.value}`)).toEqual([
      `"c-1" ${value}`,
      '{"id":7} null',
    ]);
  });

  it('get the key bytes that the proxy writes, however they escape them', async () => {
    const { post, stored } = await producerOnKafka();
    await post(`{"records":[{"key":${escapedKey}}]}`, as('json'));
    // As the proxy's JSON library, Jackson, writes it.
    expect(String((await stored())[0].key)).toBe(
      '["café a/b < \\u001F \\n \\n \\uD83D\\uDE00 \\\\u001f \\""]',
    );
  });

  it('get binary records stored exactly, and 200 when one fails', async () => {
    const { post, stored } = await producerOnKafka({ value: bytes() });
    const records = [{ key: '/wE=', value: 'AP8=' }, { value: Buffer.alloc(2_000_000).toString('base64') }];
    const response = await post({ records }, as('binary'));
    expect(response).toMatchObject({
      statusCode: 200,
      json: { offsets: [{ offset: 0 }, { offset: null, error_code: 50002 }] },
    });
    expect(await stored()).toMatchObject([{ key: Buffer.from([0xff, 1]), value: Buffer.from([0, 0xff]) }]);
  });

  it("are held to the topic's schema, and refused in their own format", async () => {
    const { post, invoke, stored } = await producerOnKafka();
    const invalid = await post(
      { records: [{ value: Buffer.from('{"n":"x"}').toString('base64') }] },
      as('binary'),
    );
    const unlisted = await invoke(restApiEvent('other', { body: record, headers: as('json') }));
    expect(invalid).toMatchObject({ statusCode: 422, json: { error_code: 422 } });
    expect(unlisted).toMatchObject({ statusCode: 404, json: { error_code: 40401 } });
    expect(await stored()).toEqual([]);
  });
});
