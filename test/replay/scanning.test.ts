import { randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { encodeEnvelope, recordToJson } from '../../lib/dead-letter/envelope.ts';
import { KitError } from '../../lib/index.ts';
import { memoryQueues } from '../../lib/testing/memory-storage.ts';
import { failedInConsumer } from '../dead-letter/letters.ts';
import { useSqsAndS3 } from '../support/queues.ts';
import { range, replayHarness } from './harness.ts';

useSqsAndS3();

async function withLetters(count, settings = {}) {
  const h = await replayHarness(settings);
  await h.store(
    range(count).map((n) =>
      failedInConsumer(n, {}, new Error(`Order o-${n} ${n % 3 ? 'declined' : 'timed out'}`)),
    ),
  );
  return h;
}

describe.concurrent('listing', () => {
  test('sees each letter once, groups by error, shows no payload and leaves all visible', async () => {
    const h = await withLetters(300);
    await h.store([failedInConsumer(0, {}, new Error('Order o-0 timed out'))]);
    const report = await h.replay({ action: 'list' });
    expect(report).toMatchObject({ scanned: 300, matched: 300, complete: true, truncated: false, hidden: 0 });
    expect(report.groups.map(({ count }) => count)).toEqual([200, 100]);
    expect(report.letters.map(({ offset }) => offset).sort((a, b) => a - b)).toEqual(range(300));
    expect(JSON.stringify(report)).not.toMatch(/secret|c2VjcmV0/);
    expect([h.invoked, await h.depth()]).toEqual([[], { visible: 301, hidden: 0 }]);
  });

  test('counts a message once when SQS delivers it twice, and uses its latest receipt', async () => {
    const h = await withLetters(15);
    const { receive, hide } = h.services.queues;
    let first = true;
    h.services.queues.receive = async (url, seconds, deadline) => {
      const messages = await receive(url, seconds, deadline);
      if (first)
        await hide(
          url,
          messages.map(({ receipt }) => receipt),
          0,
          deadline,
        );
      first = false;
      return messages;
    };
    expect(await h.replay({ filter: { key: 'key-3' } })).toMatchObject({ scanned: 15, replayed: 1 });
    expect(await h.depth()).toEqual({ visible: 14, hidden: 0 });
  });

  test('goes on after an empty answer from a queue that is not empty', async () => {
    const h = await withLetters(5);
    const { receive } = h.services.queues;
    let calls = 0;
    h.services.queues.receive = async (...args) => (calls++ === 0 ? [] : receive(...args));
    expect(await h.replay({ action: 'list' })).toMatchObject({ matched: 5 });
  });

  test('says how many letters another run is hiding', async () => {
    const h = await withLetters(15);
    await h.services.queues.receive(h.queueUrl, 600, { at: Date.now() + 30_000 });
    expect(await h.replay({ action: 'list' })).toMatchObject({ matched: 5, hidden: 10, remaining: 15 });
  });

  test("passes over a consumer's progress notes", async () => {
    const h = await withLetters(1);
    await h.put('progress/billing/orders/0.json', '{}');
    expect(await h.replay({ action: 'list' })).toMatchObject({ matched: 1, unreadable: 0, remaining: 1 });
  });

  test('stays under 6 MB however long the errors are', async () => {
    const h = await replayHarness();
    await h.store(
      range(1100).map((n) => failedInConsumer(n, {}, new Error(`${'x'.repeat(n % 200)}${'\0'.repeat(999)}`))),
    );
    const report = await h.replay({ action: 'list' });
    expect(report).toMatchObject({ matched: 1100, truncated: true });
    expect(report.groups.reduce((sum, { count }) => sum + count, 0)).toBe(1100);
    expect(Buffer.byteLength(JSON.stringify(report))).toBeLessThan(6_000_000);
  });

  test('show gives the payload, by letter id or event id, if it fits the reply', async () => {
    const h = await replayHarness();
    const letters = [10, 1_000_000, 4_000_000].map((size, n) =>
      failedInConsumer(n, { value: randomBytes(size) }),
    );
    await h.store(letters);
    const show = async (id) => (await h.replay({ action: 'show', id })).letters;
    expect(await show('event-0')).toMatchObject([{ record: recordToJson(letters[0].record) }]);
    expect((await show(letters[1].id))[0].record.value).toBe(letters[1].record.value!.toString('base64'));
    expect(await show(letters[2].id)).toMatchObject([{ tooLarge: true }]);
    expect(await show('nothing')).toEqual([]);
  });
});

describe.concurrent('filters', () => {
  const at = (hour) => Date.UTC(2026, 0, 1, hour);
  const letters = [
    { ...failedInConsumer(0), failedAt: at(0) },
    { ...failedInConsumer(1, { topic: 'refunds' }), failedAt: at(1) },
    {
      ...failedInConsumer(2, { key: Buffer.from([0xff]) }, new KitError('HANDLER_TIMEOUT', 'Slow')),
      failedAt: at(2),
    },
    { ...failedInConsumer(3, { key: null }), failedAt: at(3) },
  ];

  test.each([
    [{ topic: 'refunds' }, [1]],
    [{ key: 'key-0' }, [0]],
    [{ key: '' }, []],
    [{ keyBase64: '/w==' }, [2]],
    [{ error: 'handler_timeout' }, [2]],
    [{ since: '2026-01-01T02:00:00+01:00', until: '2026-01-01T03:00:00Z' }, [1, 2]],
    [{ id: [letters[0].id, 'event-3'] }, [0, 3]],
    [{ topic: 'orders', error: 'provider' }, [0, 3]],
  ])('%j discards just its letters', async (filter, offsets) => {
    const h = await replayHarness({ source: { topics: ['orders', 'refunds'] } });
    await h.store(letters);
    expect(await h.replay({ action: 'discard', filter })).toMatchObject({
      scanned: 4,
      discarded: offsets.length,
    });
    const left = (await h.letters()).map(({ record }) => record.offset).sort();
    expect(left).toEqual(range(4).filter((offset) => !offsets.includes(offset)));
    expect(h.handled).toEqual([]);
  });

  test('a dry run picks what the real run then takes, and changes nothing', async () => {
    const h = await withLetters(40);
    const request = { filter: { error: 'timed out' }, limit: 3 };
    const dry = await h.replay({ ...request, dryRun: true });
    expect(dry.letters.map(({ offset }) => offset)).toEqual([0, 3, 6]);
    expect(await h.replay({ action: 'discard', all: true, dryRun: true })).toMatchObject({
      matched: 40,
      discarded: 0,
    });
    expect([h.invoked, await h.depth()]).toEqual([[], { visible: 40, hidden: 0 }]);
    expect(await h.replay(request)).toMatchObject({
      replayed: 3,
      remaining: 37,
      stoppedBy: 'limit',
      complete: false,
    });
    expect([h.offsets(), await h.depth()]).toEqual([[0, 3, 6], { visible: 37, hidden: 0 }]);
  });
});

test('a run stops once 100,000 letters stay hidden, acts on what it found, and shows the rest again', async () => {
  const h = await replayHarness();
  const queues = memoryQueues();
  h.services.queues = queues;
  const [wanted, other] = [0, 1].map((n) => encodeEnvelope(failedInConsumer(n)));
  await queues.send(h.queueUrl, [wanted, ...new Array(100_500).fill(other)], { at: Infinity });
  const report = await h.replay({ filter: { key: 'key-0' } }, 900_000);
  expect(report).toMatchObject({ stoppedBy: 'capacity', complete: false, replayed: 1, remaining: 100_500 });
  expect(report.scanned).toBeGreaterThan(100_000);
  expect(report.scanned).toBeLessThan(100_050);
  expect(await queues.depth(h.queueUrl, { at: Infinity })).toEqual({ visible: 100_500, hidden: 0 });
});

test('says to wait when Lambda is waking the consumer, and counts no replay', async () => {
  const h = await withLetters(1);
  h.services.functions.invoke = async () => {
    throw Object.assign(new Error('The function is inactive'), { name: 'ResourceNotReadyException' });
  };
  const report = await h.replay();
  expect(report).toMatchObject({ deferred: 1, failed: 0 });
  expect(JSON.stringify(report.problems)).toContain('Try again in a few minutes');
});
