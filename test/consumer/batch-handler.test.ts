import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { defineTopic, text } from '../../lib/index.ts';
import { memoryDedupeStore } from '../../lib/testing/memory-dedupe.ts';
import { consumerHarness, fail, header, keyed, never, range, sleep, wire } from './harness.ts';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

/** `calls` has the offsets of every call, and `done` those of the calls that returned. */
function batchHarness(handle: any = () => {}, options = {}, substitutes = {}) {
  const calls: number[][] = [];
  const done: number[] = [];
  async function handleBatch(records, context) {
    const offsets = records.map(({ offset }) => offset);
    calls.push(offsets);
    await handle(records, context);
    done.push(...offsets);
  }
  return { ...consumerHarness({ handleBatch, ...options }, {}, substitutes), calls, done };
}

const poisonAt =
  (bad: number) =>
  (records, { replayed }) =>
    !replayed && records.some(({ offset }) => offset === bad) && fail();

it('gets each partition in one call', async () => {
  const { deliver, calls } = batchHarness();
  await deliver([...keyed('abc'), wire(9, 'a', { partition: 1 })]);
  expect(calls).toEqual([[0, 1, 2], [9]]);
});

it('finds a poison record by halving, retries it alone, and replays it alone', async () => {
  const { deliver, replay, calls, done, letters } = batchHarness(poisonAt(700), { retry: {} });
  await deliver(keyed('a'.repeat(1000)));
  expect(done).toEqual(range(1000).filter((offset) => offset !== 700));
  expect(letters()).toMatchObject([{ attempts: 3, record: { offset: 700 } }]);
  expect(calls.length).toBeLessThan(50);
  expect([await replay(), calls.at(-1)]).toEqual([['done'], [700]]);
});

it('does not give again what the handler says it has handled', async () => {
  const { deliver, calls, letterOffsets } = batchHarness((records, { handledThrough }) => {
    for (const record of records) record.offset === 2 ? fail() : handledThrough(record);
  });
  await deliver(keyed('aaaaa'));
  expect([calls, letterOffsets()]).toEqual([[range(5), [2], [3], [4]], [2]]);
});

it('gives the rest again when the handler returns part-way', async () => {
  const { deliver, calls } = batchHarness((records, { handledThrough }) =>
    handledThrough(records[1] ?? records[0]),
  );
  await deliver(keyed('aaaaa'));
  expect(calls.map(([first]) => first)).toEqual([0, 2, 4]);
});

it('stops before a record that cannot be decoded, and holds back its key under park', async () => {
  const { deliver, calls, parked } = batchHarness(undefined, { onFailure: 'park' });
  await deliver([...keyed('ab'), wire(2, 'a', { value: [0xff] }), ...keyed('abab', 3)]);
  expect(calls).toEqual([
    [0, 1],
    [4, 6],
  ]);
  expect(await parked()).toMatchObject([{ offset: 2, waiting: 2 }]);
});

it('blocks at the poison record', async () => {
  const { deliver, done } = batchHarness(poisonAt(3), { onFailure: 'block' });
  await expect(deliver(keyed('abcdef'))).rejects.toThrow(/offset 3 of/);
  expect(done).toEqual([0, 1, 2]);
});

it('shrinks a batch that is too slow until it fits, and blames no record', async () => {
  const { deliverUntilDone, done, letters } = batchHarness((records, { signal }) =>
    sleep(records.length * 1000).then(() => signal.throwIfAborted()),
  );
  await deliverUntilDone(keyed('a'.repeat(100)));
  expect([done, letters()]).toEqual([range(100), []]);
});

it('finds the record that hangs', async () => {
  const { deliverUntilDone, done, letterOffsets } = batchHarness(
    (records) => records.some(({ offset }) => offset === 5) && never(),
  );
  await deliverUntilDone(keyed('aaaaaaaa'));
  expect([done, letterOffsets()]).toEqual([[0, 1, 2, 3, 4, 6, 7], [5]]);
});

it('restarts its timeout as it reports progress', async () => {
  const { deliver, calls } = batchHarness(
    async (records, { handledThrough }) => {
      for (const record of records) await sleep(80).then(() => handledThrough(record));
    },
    { timeoutMs: 100 },
  );
  await deliver(keyed('aaaaa'));
  expect(calls).toEqual([range(5)]);
});

it('publishes only for the causes that it handled, with ids that do not depend on the batch', async () => {
  const receipts = defineTopic({ name: 'receipts', value: text() });
  const { deliver, written } = batchHarness((records, { publish, handledThrough }) => {
    for (const record of records) publish(record, receipts, { value: record.value });
    for (const record of records) record.offset === 1 ? fail() : handledThrough(record);
  });
  await deliver(keyed('aaa'));
  await deliver(keyed('a', 2));
  expect(written.map(({ value }) => String(value))).toEqual(['value 0', 'value 2', 'value 2']);
  expect(written[2].headers).toEqual(written[1].headers);
});

it('leaves out duplicates, and forgets the id of a record that failed', async () => {
  const { deliver, replay, done } = batchHarness(
    poisonAt(3),
    { dedupe: true },
    { dedupeStore: memoryDedupeStore() },
  );
  const withIds = (ids: string, first: number) =>
    [...ids].map((id, index) => wire(first + index, 'a', { headers: [header('x-event-id', id)] }));
  await deliver(withIds('pqprs', 0));
  await deliver(withIds('tpu', 5));
  await replay();
  expect(done).toEqual([0, 1, 4, 5, 7, 3]);
});
