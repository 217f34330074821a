import { readFileSync } from 'node:fs';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { OutageError } from '../../lib/index.ts';
import { consumerHarness, fail, keyed, range, timestamp, wire } from './harness.ts';

beforeEach(() => void vi.useFakeTimers({ now: timestamp + 100_000 }));
afterEach(() => void vi.useRealTimers());

const fixture = (name: string) => readFileSync(new URL(`fixtures/${name}`, import.meta.url), 'utf8');
const distinct = (count: number, first = 0, fields = {}) =>
  range(count).map((index) => wire(first + index, `key ${first + index}`, fields));

function counted(options) {
  const run = consumerHarness(options);
  const requests: string[] = [];
  for (const store of [run.services.parkingTable, run.services.buckets, run.services.queues]) {
    for (const [name, call] of Object.entries<any>(store))
      store[name] = (...all) => requests.push(name) && call(...all);
  }
  return { ...run, requests };
}

describe.each(['dead-letter', 'park'])('under %s', (onFailure) => {
  it.each([
    ['a new process that keeps up', 0, 0],
    ['a new process that is two seconds behind', 2000, 0],
    ['a new process with a backlog', 100_000, 0],
    ['a warm process with a backlog', 100_000, 1],
  ])(
    'a healthy batch costs %s at most one more request, whatever its partitions',
    async (_, ageMs, warmUps) => {
      const requestsOf = async (recovery: boolean) => {
        const { deliver, requests } = counted({ onFailure, recovery });
        const batch = (first) =>
          range(3).flatMap((partition) => distinct(20, first, { partition, timestamp: Date.now() - ageMs }));
        for (const _ of range(warmUps)) await deliver(batch(0));
        requests.length = 0;
        await deliver(batch(20));
        return requests.length;
      };
      expect(await requestsOf(true)).toBeLessThanOrEqual((await requestsOf(false)) + 1);
    },
  );

  it('the schedule drops the marks that new processes have left, and keeps the state', async () => {
    const run = consumerHarness({
      onFailure,
      recovery: true,
      handle: ({ offset }) => offset === 101 && fail(),
    });
    const breaker = () => run.services.parkingTable.items().find(({ pk }) => pk === 'breaker#billing');
    for (const offset of range(102)) {
      await run.deliver(distinct(1, offset));
      run.restart();
    }
    expect(breaker().marks).toHaveLength(102);
    await run.command('recover');
    expect([breaker().marks, JSON.parse(breaker().body)]).toEqual([[], { failures: 1 }]);
  });

  it('what one environment has learned of an outage holds in the next', async () => {
    const handle = vi.fn(() => fail());
    const run = consumerHarness({ onFailure, recovery: true, handle });
    // No environment sees more than one failure.
    for (const offset of range(9)) {
      await run.deliver(distinct(1, offset));
      run.restart();
    }
    const held = distinct(100, 9);
    await expect(run.deliver(held)).rejects.toMatchObject({ code: 'OUTAGE' });
    handle.mockClear();
    run.restart();
    await expect(run.deliver(held)).rejects.toThrow(/Down\. The consumer has been in an outage since/);
    expect(handle).not.toHaveBeenCalled();
  });

  it('a batch of many partitions gets one probe a turn', async () => {
    const handle = vi.fn(() => Promise.reject(new OutageError('Down')));
    const { deliver } = consumerHarness({ onFailure, recovery: true, handle });
    const batch = range(12).flatMap((partition) => distinct(5, 0, { partition }));
    await expect(deliver(batch)).rejects.toMatchObject({ code: 'OUTAGE' });
    handle.mockClear();
    for (const _ of range(3)) {
      vi.advanceTimersByTime(60_000);
      await expect(deliver(batch)).rejects.toMatchObject({ code: 'OUTAGE' });
    }
    expect(handle).toHaveBeenCalledTimes(3);
  });

  it('leaves nothing in the table that does not expire', async () => {
    let down = true;
    const run = consumerHarness({ onFailure, recovery: true, handle: () => down && fail() });
    await run.deliver(distinct(3));
    down = false;
    vi.advanceTimersByTime(60_000);
    expect(await run.command('recover')).toMatchObject({ retrying: 0 });
    expect(run.services.parkingTable.items().filter(({ expiration }) => !expiration)).toMatchObject([
      { pk: 'breaker#billing' },
    ]);
  });

  it('goes on from the stored outage, retries and note of version 2', async () => {
    const run = consumerHarness({ onFailure, recovery: true });
    const stored = JSON.parse(fixture('recovery-items-v2.json'))[onFailure];
    for (const item of stored.items) await run.services.parkingTable.put(item);
    for (const [key, body] of Object.entries(stored.objects))
      await run.services.buckets.put('large', key, body);
    expect((await run.command('status')).status).toMatchObject({
      outage: { error: { message: 'Down' } },
      retrying: 2,
      blocked: [{ offset: 2, error: { code: 'OUTAGE' } }],
    });
    vi.advanceTimersByTime(120_000);
    await run.command('recover');
    await run.deliver(keyed('abcd'));
    expect(run.handled.toSorted()).toEqual([0, 1, 2, 3]);
  });
});

it("turning recovery on honours the bucket's version 1 note", async () => {
  const { services, deliver, handled } = consumerHarness({ recovery: true });
  await services.buckets.put('large', 'progress/billing/orders/0.json', fixture('progress-v1.json'));
  await deliver(keyed('aaaaa'));
  expect(handled).toEqual([2, 4]);
});

it('under park, turning recovery off gives a retrying key its letter, and counts it as parked', async () => {
  const before = consumerHarness({ onFailure: 'park', recovery: true, handle: () => fail() });
  await before.deliver(keyed('a'));
  expect((await before.command('count-parked')).parkedKeys).toBe(0);
  const after = consumerHarness({ onFailure: 'park' }, {}, before.services);
  expect((await after.command('count-parked')).parkedKeys).toBe(1);
  await after.deliver(keyed('a', 1));
  expect(await after.replay()).toEqual(['done']);
  expect(after.handled).toEqual([0, 1]);
});

it("takes a version 1 receipt as proof that its letter's record was drained", async () => {
  const { receipt, letter } = JSON.parse(fixture('receipt-v1.json'));
  const { services, replay, handled } = consumerHarness({ onFailure: 'park' });
  await services.parkingTable.put(receipt);
  expect([await replay([letter]), handled]).toEqual([['done'], []]);
});
