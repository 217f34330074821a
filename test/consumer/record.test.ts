import { inspect } from 'node:util';
import { expect, it } from 'vitest';
import { bytes, defineTopic, json } from '../../lib/index.ts';
import { base64, consumerHarness, fail, header, timestamp, wire } from './harness.ts';

const headers = [header('source', 'app'), header('source', 'web')];

it('shows its fields and headers as JSON and in the console, with a bigint as text', async () => {
  let record;
  const { deliver } = consumerHarness({
    topic: defineTopic({ name: 'orders', value: json() }),
    handle(given) {
      record = given;
    },
  });
  await deliver([wire(4, 'a', { value: '{"cents":9007199254740993}', headers })]);
  const fields = { topic: 'orders', partition: 0, offset: 4, timestamp, id: 'orders:0:4', key: 'a' };
  expect(JSON.parse(JSON.stringify(record))).toEqual({
    ...fields,
    value: { cents: '9007199254740993' },
    headers: { source: 'web' },
  });
  expect(inspect(record)).toContain("headers: { source: 'web' }");
  const copy = { ...record };
  expect(copy).toMatchObject({ ...fields, value: { cents: 9007199254740993n } });
  expect(copy.headers.getAll('source')).toEqual(['app', 'web']);
});

it.each(['dead-letter', 'park'])(
  'is stored as it came under %s, whatever a handler does to it',
  async (onFailure) => {
    const { deliver, letters } = consumerHarness({
      onFailure,
      topic: defineTopic({ name: 'orders', key: bytes(), value: bytes() }),
      handle(record) {
        const { raw, key, value } = record;
        for (const each of [key, value, raw.key, raw.value, raw.headers[0].value]) each.fill(0);
        record.offset = 99;
        fail();
      },
    });
    await deliver([wire(4, 'a', { headers })]);
    expect(letters()[0].record).toMatchObject({
      offset: 4,
      key: base64('a'),
      value: base64('value 4'),
      headers: [{ value: base64('app') }, { value: base64('web') }],
    });
  },
);
