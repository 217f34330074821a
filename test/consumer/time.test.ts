import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { failurePolicies } from '../../lib/consumer/options.ts';
import { defineTopic, text } from '../../lib/index.ts';
import { consumerHarness, fail, keyed, never, range, sleep } from './harness.ts';

// With a function timeout of 30 s, handlers have 24 s, none starts after 19.2 s, and one call may take 12 s.
beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const slow = () => sleep(3000);
const twenty = keyed('a'.repeat(20));

describe.each(failurePolicies)('a batch too slow for one invocation, under %s', (onFailure) => {
  it('goes on where it stopped, in order, and blames no record', async () => {
    const { deliverUntilDone, handled, letters } = consumerHarness({ onFailure, handle: slow });
    expect(await deliverUntilDone(twenty)).toBe(3);
    expect([handled, letters()]).toEqual([range(20), []]);
  });

  it('does not repeat a partition that was finished', async () => {
    const { deliverUntilDone, handled } = consumerHarness({ onFailure, handle: slow });
    await deliverUntilDone([...twenty, { ...keyed('a', 99)[0], partition: 1 }]);
    expect(handled.filter((offset) => offset === 99)).toHaveLength(1);
  });

  it('goes on in a new environment each time, and leaves no note behind', async () => {
    const { deliverUntilDone, handled, restart, services } = consumerHarness({ onFailure, handle: slow });
    expect(await deliverUntilDone(twenty, 30_000, restart)).toBe(3);
    expect(handled).toEqual(range(20));
    expect([services.parkingTable.items(), await services.buckets.list('large', '')]).toEqual([[], []]);
  });

  it('finds a size that a batch handler can finish, in a new environment each time', async () => {
    const finished: number[] = [];
    const { deliverUntilDone, restart, letters } = consumerHarness({
      onFailure,
      async handleBatch(records, { signal }) {
        await sleep(records.length * 2500);
        if (!signal.aborted) finished.push(...records.map(({ offset }) => offset));
      },
    });
    await deliverUntilDone(twenty, 30_000, restart);
    expect([finished, letters()]).toEqual([range(20), []]);
  });

  it('goes on when the redelivery is cut into smaller batches', async () => {
    const { deliver, deliverUntilDone, handled } = consumerHarness({ onFailure, handle: slow });
    await expect(deliver(twenty)).rejects.toThrow(/13 record/);
    for (const part of [twenty.slice(0, 3), twenty.slice(3, 18), twenty.slice(18)])
      await deliverUntilDone(part);
    expect(handled).toEqual(range(20));
  });

  it('skips nothing after the group is rewound', async () => {
    const { deliver, deliverUntilDone, handled } = consumerHarness({ onFailure, handle: slow });
    await expect(deliver(twenty.slice(5))).rejects.toThrow();
    handled.length = 0;
    await deliver(twenty.slice(0, 5));
    await deliverUntilDone(twenty.slice(5));
    await deliverUntilDone(twenty.slice(5));
    expect(handled).toEqual([...range(20), ...range(20).slice(5)]);
  });
});

describe('a batch too slow for one invocation', () => {
  it('returns the rest before the timeout with partial responses', async () => {
    const start = Date.now();
    const { batchItemFailures } = await consumerHarness(
      { handle: slow },
      { CONSUMER_PARTIAL_RESPONSES: 'true' },
    ).deliver(twenty);
    expect(batchItemFailures.map(({ itemIdentifier }) => itemIdentifier.offset)).toEqual(range(20).slice(7));
    expect(Date.now() - start).toBe(21_000);
  });

  it('does not blame a record that the end of the invocation cut short, or let it be overtaken', async () => {
    const { deliverUntilDone, handled, letters } = consumerHarness({
      handle: ({ offset }) => sleep(offset < 3 ? 8500 : 1),
    });
    await deliverUntilDone(keyed('aaaa'));
    expect([handled, letters()]).toEqual([[0, 1, 2, 2, 3], []]);
  });

  it('gives a record that failed late its retries in the next invocation', async () => {
    const { deliverUntilDone, handled, letters } = consumerHarness({
      retry: { baseDelayMs: 1000 },
      handle: ({ offset }, { attempt }) => (offset < 2 ? sleep(9500) : attempt === 1 && fail()),
    });
    expect(await deliverUntilDone(keyed('aaa'))).toBe(2);
    expect([handled, letters()]).toEqual([[0, 1, 2], []]);
  });

  it.each([7000, 9000, 10_000])(
    'gives up a record whose tries of %i ms cannot all fit an invocation',
    async (ms) => {
      const { deliver, letters } = consumerHarness({
        retry: { attempts: 10 },
        handle: () => sleep(ms).then(() => fail()),
      });
      await deliver(keyed('a'));
      expect(letters()).toMatchObject([{ error: { message: 'Down' } }]);
    },
  );

  it('does not blame a record for a codec that hangs', async () => {
    const { deliver, letters } = consumerHarness({
      topic: defineTopic({ name: 'orders', value: { ...text(), decode: never } }),
    });
    await expect(deliver(keyed('a'))).rejects.toMatchObject({ code: 'DEADLINE_EXCEEDED' });
    expect(letters()).toEqual([]);
  });
});

describe('a handler that hangs', () => {
  const hangFirst = ({ offset }) => offset === 0 && never();

  it('fails its record once, aborts its signal, and lets its key go on', async () => {
    let context;
    const { deliver, handled, letters } = consumerHarness({
      retry: {},
      handle(record, given) {
        context ??= { signal: given.signal, remainingMs: given.remainingMs() };
        return hangFirst(record);
      },
    });
    await deliver(keyed('aab'));
    expect(handled).toEqual([2, 1]);
    expect(letters()).toMatchObject([{ attempts: 1, error: { code: 'HANDLER_TIMEOUT' } }]);
    expect([context.remainingMs, context.signal.reason.code]).toEqual([12_000, 'HANDLER_TIMEOUT']);
  });

  it('parks its key, or blocks', async () => {
    const parking = consumerHarness({ onFailure: 'park', handle: hangFirst });
    await parking.deliver(keyed('aab'));
    expect(await parking.parked()).toMatchObject([{ offset: 0, waiting: 1 }]);
    const blocking = consumerHarness({ onFailure: 'block', handle: hangFirst });
    await expect(blocking.deliver(keyed('a'))).rejects.toMatchObject({ code: 'HANDLER_TIMEOUT' });
  });

  it.each([undefined, 600_000])(
    'is blamed only once it has had its full time, with timeoutMs %s',
    async (timeoutMs) => {
      const { deliver, deliverUntilDone, letterOffsets } = consumerHarness({
        timeoutMs,
        handle: ({ offset }) => (offset === 2 ? never() : sleep(8000)),
      });
      await expect(deliver(keyed('aaa'))).rejects.toMatchObject({ code: 'BATCH_INCOMPLETE' });
      expect(letterOffsets()).toEqual([]);
      expect(await deliverUntilDone(keyed('aaa'))).toBe(1);
      expect(letterOffsets()).toEqual([2]);
    },
  );

  it('gets a moment to end before the next record of its key, and its late result is ignored', async () => {
    const ended: number[] = [];
    const { deliver, written, letterOffsets } = consumerHarness({
      timeoutMs: 1000,
      async handle({ offset }, { publish }) {
        await sleep(offset === 0 ? 1200 : 10);
        ended.push(offset);
        if (offset > 0) return;
        publish(defineTopic({ name: 'receipts', value: text() }), { value: 'late' });
        fail();
      },
    });
    await deliver(keyed('aa'));
    expect([ended, letterOffsets(), written]).toEqual([[0, 1], [0], []]);
  });

  it("is not blamed within a replay's shorter budget", async () => {
    const { deliver, command, letters } = consumerHarness({
      handle: (_, { replayed }) => (replayed ? sleep(5000) : fail()),
    });
    await deliver(keyed('a'));
    const start = Date.now();
    expect(await command('replay', { letters: letters(), budgetMs: 2000 })).toMatchObject({
      outcomes: [{ status: 'deferred' }],
    });
    expect(Date.now() - start).toBeLessThan(2000);
  });
});
