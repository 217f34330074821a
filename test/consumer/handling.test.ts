import { Logger } from '@aws-lambda-powertools/logger';
import * as v from 'valibot';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { defineTopic, json, PermanentError, route, text } from '../../lib/index.ts';
import {
  consumerHarness,
  fail,
  header,
  keyed,
  never,
  orders,
  range,
  sleep,
  timestamp,
  wire,
} from './harness.ts';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
  vi.unstubAllEnvs();
});

/** The most handler calls that were in flight at once. */
async function peak(options, records) {
  let running = 0;
  let most = 0;
  const { deliver, handled } = consumerHarness({
    ...options,
    async handle() {
      most = Math.max(most, ++running);
      await sleep(5);
      running--;
    },
  });
  await deliver(records);
  expect(handled).toHaveLength(records.length);
  return most;
}

describe('order and concurrency', () => {
  it('runs a key in order while others overtake it', async () => {
    const { deliver, handled } = consumerHarness({ handle: ({ offset }) => sleep(offset === 0 ? 100 : 1) });
    await deliver(keyed('ababa'));
    expect(handled).toEqual([1, 3, 0, 2, 4]);
  });

  it('runs in log order at concurrency 1', async () => {
    const { deliver, handled } = consumerHarness({ concurrency: 1, handle: () => sleep(1) });
    await deliver(keyed('abab-ca'));
    expect(handled).toEqual(range(7));
  });

  const otherPartition = wire(0, 'a', { partition: 1 });
  it.each([
    ['the bound', { concurrency: 3 }, keyed('abcdefgh'), 3],
    ['ten by default', {}, keyed('abcdefghijklmn'), 10],
    ['one for keyless records', {}, keyed('----'), 1],
    ['all keyless records if told to', { keyless: 'parallel' }, keyed('----aa'), 5],
    [
      'one for each partition in partition order',
      { order: 'partition' },
      [...keyed('abc'), otherPartition],
      2,
    ],
    ['an empty key beside no key', {}, [wire(0, ''), wire(1)], 2],
    ['keys that differ only in invalid UTF-8', {}, [wire(0, [0xff, 1]), wire(1, [0xfe, 1])], 2],
  ])('runs at once: %s', async (_, options, records, expected) => {
    expect(await peak(options, records)).toBe(expected);
  });

  it('keeps every worker busy: 100 keys of 10 records at 5 ms take 100 ms on the fake clock', async () => {
    const start = Date.now();
    await peak(
      { concurrency: 50 },
      range(1000).map((offset) => wire(offset, `key ${offset % 100}`)),
    );
    expect(Date.now() - start).toBe(100);
  });

  it('takes 10,000 records of one key with a handler that returns no promise, and leaves no timer', async () => {
    let count = 0;
    await consumerHarness({ routes: [route(orders, () => count++)] }).deliver(keyed('a'.repeat(10_000)));
    expect([count, vi.getTimerCount()]).toEqual([10_000, 0]);
  });
});

describe('retries', () => {
  it('backs off between tries, and holds the key meanwhile', async () => {
    const starts: number[] = [];
    const { deliver, handled, letters } = consumerHarness({
      retry: {},
      handle({ offset }, { attempt }) {
        if (offset === 0 && starts.push(Date.now()) && attempt < 3) fail();
      },
    });
    await deliver(keyed('aab'));
    expect([handled, letters()]).toEqual([[2, 0, 1], []]);
    const [first, second, third] = starts as [number, number, number];
    expect(second - first).toSatisfy((ms: number) => ms >= 50 && ms <= 100);
    expect(third - second).toSatisfy((ms: number) => ms >= 100 && ms <= 200);
  });

  it.each([
    ['an ordinary error', new Error('Down'), 3],
    ['a thrown value that is no error', null, 3],
    ['a PermanentError', new PermanentError('No such account'), 1],
    ['an error that isPermanent picks', new RangeError('Too much'), 1],
  ])('tries %s as often as it should', async (_, error, attempts) => {
    const { deliver, letters } = consumerHarness({
      retry: { isPermanent: (thrown) => thrown instanceof RangeError },
      handle: () => Promise.reject(error),
    });
    await deliver(keyed('a'));
    expect(letters()).toMatchObject([{ attempts }]);
  });

  it('does not retry a record that fails to decode or validate', async () => {
    const topic = defineTopic({ name: 'orders', value: json(v.object({ n: v.number() })) });
    const { deliver, handled, letters } = consumerHarness({ topic, retry: {} });
    await deliver(['{', '{"n":"x"}', '{"n":1}'].map((value, offset) => wire(offset, 'a', { value })));
    expect(handled).toEqual([2]);
    expect(letters().map(({ error, attempts }) => [error.code, attempts])).toEqual([
      ['DECODE_FAILED', 1],
      ['VALIDATION_FAILED', 1],
    ]);
  });
});

describe('routes', () => {
  const refunds = defineTopic({ name: 'refunds', value: json() });
  const named = (offset, name, fields = {}) =>
    wire(offset, 'a', { headers: [header('x-event-name', name)], ...fields });

  it('picks by event name, then topic, then fallback', async () => {
    const seen: any[] = [];
    const to = (name) => (record) => seen.push([name, record.value]);
    const { deliver } = consumerHarness({
      concurrency: 1,
      routes: [
        route(orders, 'created', to('created')),
        route(orders, to('orders')),
        route(refunds, 'asked', to('asked')),
      ],
      fallback: to('fallback'),
    });
    await deliver([
      named(0, 'created'),
      named(1, 'other'),
      named(2, 'asked', { topic: 'refunds', value: '1' }),
      named(3, 'other', { topic: 'refunds', value: '2' }),
      named(4, 'created', { topic: 'stranger', value: 'x' }),
    ]);
    expect(seen).toEqual([
      ['created', 'value 0'],
      ['orders', 'value 1'],
      ['asked', 1],
      ['fallback', 2],
      ['fallback', Buffer.from('x')],
    ]);
  });

  it('reads the name from the value, and fails a record that no route takes', async () => {
    const seen: any[] = [];
    const { deliver, letters } = consumerHarness({
      retry: {},
      eventName: (record) => record.value,
      routes: [route(orders, 'value 1', ({ offset }) => seen.push(offset))],
    });
    await deliver(keyed('aa'));
    expect(seen).toEqual([1]);
    expect(letters()).toMatchObject([
      { attempts: 1, error: { code: 'PERMANENT_FAILURE' }, record: { offset: 0 } },
    ]);
  });
});

describe('middleware', () => {
  it('observes, changes and short-circuits, outermost first', async () => {
    const seen: string[] = [];
    const { deliver } = consumerHarness({
      middleware: [
        async (record, _, next) => {
          await next();
          seen.push(`after ${record.value}`);
        },
        (record, _, next) => (record.offset === 1 ? undefined : next({ ...record, value: 'changed' })),
      ],
      handle: (record) => seen.push(`${record.value}, was ${record.raw.value}`),
    });
    await deliver(keyed('aa'));
    expect(seen).toEqual(['changed, was value 0', 'after value 0', 'after value 1']);
  });

  it('may swallow an error', async () => {
    const { deliver, letters } = consumerHarness({
      middleware: [(_, __, next) => next().catch(() => {})],
      handle: () => fail(),
    });
    await deliver(keyed('a'));
    expect(letters()).toEqual([]);
  });

  it.each([
    ['a plain', (_, __, next) => void next()],
    ['an async', async (_, __, next) => void next()],
  ])('still sees the failure when %s one forgets to await next', async (_, forgetful) => {
    const { deliver, letterOffsets } = consumerHarness({
      middleware: [forgetful],
      handle: ({ offset }) => (offset ? sleep(5).then(() => fail()) : fail()),
    });
    await deliver(keyed('aa'));
    expect(letterOffsets()).toEqual([0, 1]);
  });
});

describe('limiters', () => {
  it('share slots between routes, and waiting for one is no timeout', async () => {
    let running = 0;
    let most = 0;
    const handle = (_, { limit }) =>
      limit('database', async () => {
        most = Math.max(most, ++running);
        await sleep(80);
        running--;
      });
    const refunds = defineTopic({ name: 'refunds', value: text() });
    const { deliver, letters } = consumerHarness({
      timeoutMs: 100,
      limiters: { database: 2 },
      routes: [route(orders, handle), route(refunds, handle)],
    });
    await deliver([...keyed('abcd'), ...keyed('abcd').map((each) => ({ ...each, topic: 'refunds' }))]);
    expect([most, letters()]).toEqual([2, []]);
  });

  it('take back the slot of a call that hangs, and blame only that call', async () => {
    const { deliver, handled, letterOffsets } = consumerHarness({
      timeoutMs: 100,
      limiters: { database: 1 },
      handle: ({ offset }, { limit }) => limit('database', () => (offset === 0 ? never() : sleep(50))),
    });
    await deliver(keyed('abc'));
    expect([handled, letterOffsets()]).toEqual([[1, 2], [0]]);
  });

  it('leave a call only the rest of its time once it has its slot', async () => {
    const left: number[] = [];
    const { deliver, handled, letters } = consumerHarness({
      timeoutMs: 100,
      limiters: { database: 1 },
      async handle({ offset }, { limit, remainingMs }) {
        if (offset === 1) await sleep(40);
        await limit('database', async () => {
          left.push(remainingMs());
          await sleep(80);
        });
      },
    });
    await deliver(keyed('ab'));
    expect([left, handled]).toEqual([[100, 60], [0]]);
    expect(letters()).toMatchObject([{ record: { offset: 1 }, error: { code: 'HANDLER_TIMEOUT' } }]);
  });

  it('fail the batch, not the record, for an unknown name', async () => {
    const { deliver, letters } = consumerHarness({ handle: (_, { limit }) => limit('typo', () => {}) });
    await expect(deliver(keyed('a'))).rejects.toMatchObject({
      code: 'INVALID_CONFIG',
      message: expect.stringContaining('"typo"'),
    });
    expect(letters()).toEqual([]);
  });
});

describe('telemetry', () => {
  function printed() {
    const lines: any[] = [];
    for (const stream of [process.stdout, process.stderr]) {
      vi.spyOn(stream, 'write').mockImplementation((line) => lines.push(JSON.parse(String(line))) > 0);
    }
    return lines;
  }

  it("logs with the record's coordinates, and with no key, value or error property", async () => {
    vi.stubEnv('POWERTOOLS_LOG_LEVEL', 'DEBUG');
    const lines = printed();
    const handle = (record, { logger }) => {
      logger.info('Working');
      throw Object.assign(new Error('Down', { cause: record.value }), { request: record.value });
    };
    const { deliver } = consumerHarness({ handle }, {}, { logger: new Logger({ logLevel: 'DEBUG' }) });
    await deliver([
      wire(4, 'secret', { value: 'secret', partition: 2, headers: [header('x-event-id', 'e-1')] }),
    ]);
    const place = {
      topic: 'orders',
      partition: 2,
      offset: 4,
      eventId: 'e-1',
      function_request_id: expect.any(String),
    };
    expect(lines).toMatchObject([
      { message: 'Working', ...place },
      { level: 'ERROR', error: { message: 'Down' }, ...place },
    ]);
    expect(JSON.stringify(lines)).not.toContain('secret');
  });

  it('keeps keys that a handler adds to its logger from other records', async () => {
    vi.stubEnv('POWERTOOLS_LOG_LEVEL', 'INFO');
    const lines = printed();
    function handle({ offset }, { logger }) {
      if (offset === 0) logger.appendKeys({ tenant: 't-1' });
      logger.info('Working', { step: 1 });
    }
    await consumerHarness({ handle }, {}, { logger: new Logger({ logLevel: 'INFO' }) }).deliver(keyed('aa'));
    expect(lines.map(({ offset, tenant, step }) => [offset, tenant, step])).toEqual([
      [0, 't-1', 1],
      [1, undefined, 1],
    ]);
  });

  it('emits metrics and calls hooks, and a hook that throws changes nothing', async () => {
    vi.setSystemTime(timestamp + 5000);
    const lines = printed();
    const calls: any[] = [];
    const hook = (name) => (report) =>
      calls.push([name, report.offset, report.attempts, report.ageMs, report.error?.message]) && fail();
    const hooks = Object.fromEntries(
      ['onHandled', 'onRetried', 'onDeadLettered', 'onParked'].map((name) => [name, hook(name)]),
    );
    const { deliver, command } = consumerHarness(
      {
        onFailure: 'park',
        hooks,
        retry: { attempts: 2, baseDelayMs: 0 },
        handle: ({ key }) => key === 'a' && fail(),
      },
      { POWERTOOLS_METRICS_NAMESPACE: 'Test' },
    );
    await deliver(keyed('aab'));
    await command('count-parked');
    expect(calls.sort()).toEqual([
      ['onDeadLettered', 0, 2, 5000, 'Down'],
      ['onHandled', 2, 1, 5000, undefined],
      ['onParked', 1, 0, 5000, undefined],
      ['onRetried', 0, 1, 5000, 'Down'],
    ]);
    expect(lines).toMatchObject([
      {
        RecordsHandled: 1,
        RecordsRetried: 1,
        RecordsDeadLettered: 1,
        RecordsParked: 1,
        KeysParked: 1,
        RecordAge: 5000,
      },
      { ParkedKeys: 1 },
    ]);
  });

  it('emits a zero when no key is parked', async () => {
    const lines = printed();
    await consumerHarness({ onFailure: 'park' }, { POWERTOOLS_METRICS_NAMESPACE: 'Test' }).command(
      'count-parked',
    );
    expect(lines).toMatchObject([{ ParkedKeys: 0 }]);
  });
});
