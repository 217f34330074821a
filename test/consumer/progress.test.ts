import { readFileSync } from 'node:fs';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { consumerHarness, fail, keyed, range, sleep, timestamp, wire } from './harness.ts';

beforeEach(() => void vi.useFakeTimers({ now: timestamp + 200_000 }));
afterEach(() => void vi.useRealTimers());

const slow = () => sleep(3000);
const twenty = keyed('a'.repeat(20));
const stamped = (records, at) => records.map((record) => ({ ...record, timestamp: at }));
const noteKey = 'progress/billing/orders/0.json';
const note = readFileSync(new URL('fixtures/progress-v1.json', import.meta.url), 'utf8');

describe("a slow batch's note in the bucket", () => {
  it.each([0, -200_000, 86_400_000])(
    'lets two environments take turns without a repeat, on records stamped %i ms from now',
    async (ms) => {
      const order: number[] = [];
      const handle = ({ offset }) => slow().then(() => order.push(offset));
      const one = consumerHarness({ handle });
      const other = consumerHarness({ handle }, {}, one.services);
      const records = stamped(twenty, Date.now() + ms);
      await other.deliver([wire(0, 'a', { partition: 1 })]);
      order.length = 0;
      await expect(one.deliver(records)).rejects.toThrow(/13 record/);
      await expect(other.deliver(records)).rejects.toThrow(/6 record/);
      await one.deliver(records);
      expect(order).toEqual(range(20));
    },
  );

  it('is found by an environment that had the batch before', async () => {
    const one = consumerHarness({ handle: slow });
    const other = consumerHarness({}, {}, one.services);
    await other.deliver(twenty.slice(0, 1));
    await expect(one.deliver(twenty.slice(1))).rejects.toThrow();
    await other.deliver(twenty.slice(1));
    expect(other.handled).toEqual([0, ...range(20).slice(8)]);
  });

  it.each([
    ['keeps up', 0, 0],
    ['works through a backlog', 200_000, 1],
  ])('costs a consumer that %s next to nothing', async (_, ageMs, lookUps) => {
    const requests: string[] = [];
    const count = (name) => async () => void requests.push(name);
    const buckets = { get: count('get'), put: count('put'), delete: count('delete') };
    const { deliver } = consumerHarness({ handle: () => sleep(2000) }, {}, { buckets });
    for (const offset of range(20)) await deliver(stamped(keyed('a', offset), Date.now() - ageMs));
    expect(requests).toEqual(range(lookUps).map(() => 'get'));
  });

  it.each(['get', 'put', 'delete'])('gives way to memory when %s fails', async (request) => {
    const { deliverUntilDone, handled, services } = consumerHarness({ handle: slow });
    services.buckets[request] = async () => fail();
    await deliverUntilDone(twenty);
    await deliverUntilDone(keyed('a', 20));
    expect(handled).toEqual(range(21));
  });

  async function callsAfter(body: string) {
    const calls: number[][] = [];
    const handleBatch = (records) => void calls.push(records.map(({ offset }) => offset));
    const { deliver, services } = consumerHarness({ handleBatch });
    await services.buckets.put('large', noteKey, body);
    await deliver(keyed('aabaab'));
    return calls;
  }

  it('is read in version 1', async () => {
    expect(await callsAfter(note)).toEqual([[2, 4], [5]]);
  });

  it.each([{ version: 2 }, { settled: [[0]] }, { savedAt: null }, { batchSize: -1 }, { savedAt: 1 }])(
    'passes over no record with %j',
    async (change) => {
      expect(await callsAfter(JSON.stringify({ ...JSON.parse(note), ...change }))).toEqual([range(6)]);
    },
  );
});

describe('a slow batch with a queue and no bucket', () => {
  const withoutBucket = (options = {}, variables = {}) =>
    consumerHarness({ handle: slow, ...options }, { DEAD_LETTER_BUCKET: undefined, ...variables });

  it('goes on from memory in an environment that is used again', async () => {
    const { deliverUntilDone, handled, letters } = withoutBucket();
    await deliverUntilDone(stamped(twenty, Date.now()));
    await deliverUntilDone(keyed('a'.repeat(20), 20));
    expect([handled, letters()]).toEqual([range(40), []]);
  });

  it('ends in letters for the rest when no environment is', async () => {
    const { deliverUntilDone, restart, letters, letterOffsets, handled, replay } = withoutBucket();
    expect(await deliverUntilDone(stamped(twenty.slice(0, 10), Date.now()), 30_000, restart)).toBe(6);
    expect(letterOffsets()).toEqual([7, 8, 9]);
    expect(letters()[0]).toMatchObject({
      attempts: 0,
      error: { message: expect.stringContaining('DEAD_LETTER_BUCKET') },
    });
    await replay();
    expect(handled.slice(-10)).toEqual(range(10));
  });

  it('fails if those letters cannot be written', async () => {
    const { deliver, services } = withoutBucket();
    services.queues.send = async () => fail();
    await expect(deliver(twenty)).rejects.toMatchObject({ code: 'DEAD_LETTER_FAILED' });
  });

  it.each([
    [{ onFailure: 'skip' }, {}],
    [{ onFailure: 'block' }, {}],
    [{}, { DEAD_LETTER_QUEUE_URL: undefined }],
  ])('gives up no record with %j %j', async (options, variables) => {
    const { deliverUntilDone, handled } = withoutBucket(options, variables);
    await deliverUntilDone(twenty);
    expect(handled).toEqual(range(20));
  });
});
