import { setTimeout } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { ReprocessError, reprocess } from '../../lib/admin/index.ts';
import { createConsumer, defineTopic, type RecordContext, text } from '../../lib/index.ts';
import { createTopic, readMessages, uniqueName } from '../support/kafka.ts';
import { numbers, openAdmin, plaintext, removeBefore, sorted, writeNumbers } from './support.ts';

async function scene(
  handle: (n: number, context: RecordContext) => unknown = () => {},
  partitions = 1,
  records = 10,
) {
  const name = await createTopic({ partitions });
  await writeNumbers(name, 0, records, partitions);
  const seen: number[] = [];
  const groupId = uniqueName('group');
  const handler = createConsumer({
    topic: defineTopic({ name, value: text() }),
    groupId,
    onFailure: 'park',
    retry: { attempts: 1 },
    connection: plaintext(),
    async handle({ value }, context) {
      await handle(Number(value), context);
      seen.push(Number(value));
    },
  });
  return { name, groupId, handler, seen };
}

it('stops at the end as it was at the start, reports progress, and joins no group', async () => {
  const { name, groupId, handler, seen } = await scene((n) => n === 0 && writeNumbers(name, 10, 20, 2), 2);
  const progress: number[][] = [];
  const report = await reprocess(handler, {
    batchSize: 4,
    onProgress: ({ done, total }) => progress.push([done, total]),
  });
  expect(sorted(seen)).toEqual(numbers(0, 10));
  expect(report).toMatchObject({ records: 10, failed: 0, gaps: [] });
  expect(progress).toEqual([0, 4, 8, 10].map((done) => [done, 10]));
  expect(await openAdmin().listGroups()).not.toContain(groupId);
  expect((await reprocess(handler, report.remaining)).records).toBe(0);
});

it('keeps to a range, and reports the part that retention removed', async () => {
  const { name, handler, seen } = await scene();
  await removeBefore(name, 3);
  await expect(reprocess(handler, { since: 5 } as any)).rejects.toThrow('no option "since"');
  expect((await reprocess(handler, { from: 1, to: 6 })).gaps).toEqual([{ partition: 0, from: 1, to: 3 }]);
  expect(seen).toEqual([3, 4, 5]);
});

it('mutes publish unless asked not to', async () => {
  const receipts = defineTopic({ name: await createTopic(), value: text() });
  const { handler } = await scene((n, context) => context.publish(receipts, [{ value: `receipt ${n}` }]));
  await reprocess(handler);
  expect(await readMessages(receipts.name)).toEqual([]);
  await reprocess(handler, { publish: true, to: 2 });
  expect((await readMessages(receipts.name)).map(({ value }) => String(value))).toEqual([
    'receipt 0',
    'receipt 1',
  ]);
});

it('stops at a failing record with what is left, or skips it when told to', async () => {
  const { handler, seen } = await scene((n) => {
    if (n === 5) throw new Error('bad record');
  });
  const error = await reprocess(handler, { batchSize: 4 }).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(ReprocessError);
  expect(error).toMatchObject({
    code: 'HANDLER_FAILED',
    message: expect.stringMatching(/offset 5.*bad record/),
    report: { records: 5, remaining: { from: { 0: 5 }, to: { 0: 10 } } },
  });
  seen.length = 0;
  expect(await reprocess(handler, { ...error.report.remaining, onFailure: 'skip' })).toMatchObject({
    records: 5,
    failed: 1,
  });
  expect(seen).toEqual([6, 7, 8, 9]);
});

it('goes on from the failing record, and repeats nothing of the other partitions', async () => {
  let broken = true;
  const { handler, seen } = await scene((n) => n === 4 && broken && Promise.reject(new Error('bad')), 2);
  const { report } = await reprocess(handler).catch((thrown) => thrown);
  expect(report).toMatchObject({ records: 7, remaining: { from: { 0: 2, 1: 5 } } });
  broken = false;
  await reprocess(handler, report.remaining);
  expect(sorted(seen)).toEqual(numbers(0, 10));
});

it('stops after the batch in hand when aborted', async () => {
  const controller = new AbortController();
  const { handler, seen } = await scene(() => controller.abort());
  await expect(reprocess(handler, { batchSize: 3, signal: controller.signal })).rejects.toMatchObject({
    code: 'ABORTED',
    report: { remaining: { from: { 0: 3 } } },
  });
  expect(seen).toEqual([0, 1, 2]);
});

it('finishes a batch that outlasts its time, without repeating a record', async () => {
  const { handler, seen } = await scene(
    (n) => (n === 0 ? Promise.reject(new Error('bad')) : setTimeout(50)),
    1,
    45,
  );
  expect(await reprocess(handler, { batchTimeoutMs: 3000, onFailure: 'skip' })).toMatchObject({
    records: 45,
    failed: 1,
  });
  expect(seen).toEqual(numbers(1, 45));
});
