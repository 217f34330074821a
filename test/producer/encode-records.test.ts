import * as v from 'valibot';
import { afterEach, expect, test, vi } from 'vitest';
import { createProducer, defineTopic, json, SendError, text } from '../../lib/index.ts';
import { type EncodedRecords, encodeRecords } from '../../lib/producer/encode-records.ts';
import { traceHeaders } from '../../lib/producer/trace-headers.ts';
import { deadlineIn } from '../../lib/runtime/deadline.ts';

const notes = defineTopic({ name: 'notes', value: text() });
const traceparent = '00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01';

function headersOf(record: object, trace = traceHeaders()) {
  const options = { name: 'notes', deadline: deadlineIn(1000), trace };
  const { records } = encodeRecords(notes, [{ value: '', id: 'e', ...record }], options) as EncodedRecords;
  return records[0]!.headers.map(({ name, value }) => `${name}=${value}`);
}

const failure = (promise: Promise<unknown>) =>
  promise.then(
    () => expect.unreachable(),
    (error) => error,
  );

afterEach(() => vi.unstubAllEnvs());

test('each record keeps its own headers among neighbours with the same ones, and gets its own version 4 UUID', () => {
  const lists = [{ a: '1' }, { a: '1' }, { a: '2' }, { b: '2' }, { b: '2', c: '3' }, {}, {}];
  const inputs = Array.from({ length: 700 }, (_, index) => ({ value: '', headers: lists[index % 7] }));
  const options = { name: 'notes', deadline: deadlineIn(60_000) };
  const { ids, records } = encodeRecords(notes, inputs, options) as EncodedRecords;
  expect(records.map(({ headers }) => headers.map(({ name, value }) => [name, String(value)]))).toEqual(
    inputs.map(({ headers }, index) => Object.entries({ ...headers, 'x-event-id': ids[index] })),
  );
  expect(new Set(ids).size).toBe(700);
  const uuid = /^[\da-f]{8}-[\da-f]{4}-4[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/;
  expect(ids.filter((id) => !uuid.test(id))).toEqual([]);
  const choices = Array.from(ids[0]!, (_, place) => new Set(ids.map((id) => id[place])).size);
  expect(choices.filter((count) => count === 16)).toHaveLength(30);
});

test.each([
  ['an object', { a: ['1', 2], b: null, c: undefined }],
  [
    'pairs',
    [
      ['a', '1'],
      ['a', Uint8Array.of(50)],
      ['b', null],
    ],
  ],
  [
    'raw headers',
    [
      { name: 'a', value: Buffer.from('1') },
      { name: 'a', value: 2n },
      { name: 'b', value: null },
    ],
  ],
])('headers may be given as %s', (_, headers) => {
  expect(headersOf({ headers })).toEqual(['a=1', 'a=2', 'b=null', 'x-event-id=e']);
});

test('a record has exactly one event id: its own, else the one in its headers, else a new one', () => {
  const headers = new Map([['x-event-id', 'upstream']]);
  expect(headersOf({ headers })).toEqual(['x-event-id=e']);
  expect(headersOf({ headers, id: undefined })).toEqual(['x-event-id=upstream']);
  expect(headersOf({ id: undefined })).toEqual([expect.stringMatching(/^x-event-id=[\da-f-]{36}$/)]);
});

test('trace headers are passed on, unless they are malformed or the record has its own', () => {
  vi.stubEnv('_X_AMZN_TRACE_ID', 'Root=1-a');
  const incoming = { TraceParent: traceparent, tracestate: 'a=b', authorization: 'secret' };
  const passed = [`traceparent=${traceparent}`, 'tracestate=a=b', 'X-Amzn-Trace-Id=Root=1-a', 'x-event-id=e'];
  expect(headersOf({}, traceHeaders(incoming))).toEqual(passed);
  expect(headersOf({}, traceHeaders(new Headers(incoming)))).toEqual(passed);
  expect(headersOf({}, traceHeaders({ ...incoming, TraceParent: 'junk' }))).toEqual(passed.slice(2));
  expect(headersOf({ headers: { traceparent: 'own' } }, traceHeaders(incoming))).toEqual([
    'traceparent=own',
    ...passed.slice(2),
  ]);
});

test.each([
  [{}, 'INVALID_RECORD', /tombstone/],
  [null, 'INVALID_RECORD', /object with a value/],
  [{ value: 1 }, 'ENCODE_FAILED', /must be a string/],
  [{ value: '', id: '' }, 'INVALID_RECORD', /id must/],
  [{ value: '', partition: 1.5 }, 'INVALID_RECORD', /partition must/],
  [{ value: '', timestamp: '2026-01-01' }, 'INVALID_RECORD', /timestamp must/],
  [{ value: '', timestamp: new Date(Number.NaN) }, 'INVALID_RECORD', /timestamp must/],
  [{ value: '', headers: { a: {} } }, 'INVALID_RECORD', /Header "a"/],
  [{ value: '', headers: ['a'] }, 'INVALID_RECORD', /header name/],
])('%j stops the whole send before it connects', async (bad, code, message) => {
  const error = await failure(createProducer().send(notes, [{ value: 'good' }, bad as any]));
  expect(error).toBeInstanceOf(SendError);
  expect(error).toMatchObject({ retriable: false, message: expect.stringMatching(/Record 1: /) });
  expect(error.outcomes).toMatchObject([
    { status: 'failed', id: expect.any(String), error: { code: 'SEND_FAILED' } },
    { status: 'failed', id: expect.any(String), error: { code, message: expect.stringMatching(message) } },
  ]);
});

test('an asynchronous schema refuses its record, and a codec that hangs ends at the deadline', async () => {
  const checked = defineTopic({
    name: 'a',
    value: json(
      v.pipeAsync(
        v.number(),
        v.checkAsync(async (n) => n > 0),
      ),
    ),
  });
  const refused = await failure(createProducer().send(checked, [{ value: 1 }, { value: -1 }]));
  expect(refused.outcomes[1].error.code).toBe('VALIDATION_FAILED');

  const stuck = defineTopic({ name: 'b', value: { ...text(), encode: () => new Promise<Buffer>(() => {}) } });
  const late = await failure(createProducer().send(stuck, [{ value: '' }], { timeoutMs: 20 }));
  expect(late.outcomes).toMatchObject([{ status: 'failed', error: { code: 'DEADLINE_EXCEEDED' } }]);
});

test.each([
  [{ acks: -1 }, /acks option is -1\. Use one of: all, one, none/],
  [{ compression: 'brotli' }, /none, gzip, snappy, lz4, zstd/],
  [{ partitioner: 'crc32' }, /or a function/],
  [{ maxBatchBytes: 0 }, /maxBatchBytes/],
  [{ acks: 'one', idempotent: true }, /Idempotence needs acks "all"/],
])('the options %j are refused at once', (options, message) => {
  expect(() => createProducer(options as any)).toThrow(message);
});

test('misuse of send is named', async () => {
  const producer = createProducer();
  await expect(producer.send('notes' as any, [])).rejects.toThrow(/defineTopic/);
  await expect(producer.send(notes, { value: '' } as any)).rejects.toThrow(/must be an array/);
  await expect(producer.send(notes, [{ value: '' }], { timeoutMs: Number.NaN })).rejects.toThrow(/timeoutMs/);
  await expect(producer.send(notes, [{ value: '' }])).rejects.toThrow(/KAFKA_BROKERS/);
});
