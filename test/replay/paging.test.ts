import { afterEach, expect, test, vi } from 'vitest';
import { deadlineError } from '../../lib/runtime/deadline.ts';
import { failedInConsumer, failedInProducer } from '../dead-letter/letters.ts';
import { useSqsAndS3 } from '../support/queues.ts';
import { fail, range, replayHarness } from './harness.ts';

useSqsAndS3();
afterEach(() => vi.useRealTimers());

/** A queue of 200 letters, on a clock by which each receive takes three seconds. */
async function slowQueue() {
  vi.useFakeTimers({ toFake: ['Date'] });
  const h = await replayHarness();
  await h.store(range(200).map((n) => failedInConsumer(n, { key: Buffer.from(n % 4 ? 'other' : 'wanted') })));
  const { receive } = h.services.queues;
  h.services.queues.receive = (url, seconds, deadline) => {
    vi.advanceTimersByTime(3000);
    return receive(url, seconds, { at: deadline.at + 3000 });
  };
  async function allPages(request) {
    const pages = [await h.replay({ ...request, paginate: true }, 60_000)];
    while (pages.at(-1).cursor)
      pages.push(await h.replay({ ...request, cursor: pages.at(-1).cursor }, 60_000));
    expect(pages.length).toBeGreaterThan(1);
    expect(pages.flatMap(({ problems }) => problems)).toEqual([]);
    return { pages, sum: (field) => pages.reduce((sum, page) => sum + page[field], 0) };
  }
  return { ...h, allPages };
}

test('a run that is out of time stops, says what remains and leaves it visible', async () => {
  const h = await slowQueue();
  const report = await h.replay({}, 60_000);
  expect(report).toMatchObject({ complete: false, stoppedBy: 'deadline', cursor: undefined });
  expect(report.replayed).toBeGreaterThan(0);
  expect(report.remaining).toBe(200 - report.replayed);
  expect(await h.depth()).toEqual({ visible: report.remaining, hidden: 0 });
});

test('a listing spans invocations, sees each letter once, and cleans up', async () => {
  const h = await slowQueue();
  const { pages, sum } = await h.allPages({ action: 'list' });
  expect(sum('matched')).toBe(200);
  expect(new Set(pages.flatMap(({ letters }) => letters.map(({ id }) => id))).size).toBe(200);
  expect(pages.at(-1)).toMatchObject({ complete: true, remaining: 200, hidden: 0 });
  expect([await h.depth(), await h.keys()]).toEqual([{ visible: 200, hidden: 0 }, []]);
});

test('a filtered replay spans invocations and tries each letter once', async () => {
  const h = await slowQueue();
  h.behaviour.handle = ({ offset }) => offset < 20 && fail();
  const { sum } = await h.allPages({ filter: { key: 'wanted' } });
  expect([sum('scanned'), sum('replayed'), sum('failed')]).toEqual([200, 45, 5]);
  expect(await h.depth()).toEqual({ visible: 155, hidden: 0 });
});

test('the limit counts over all pages', async () => {
  const h = await slowQueue();
  const { sum } = await h.allPages({ action: 'discard', all: true, limit: 170 });
  expect([sum('discarded'), await h.depth()]).toEqual([170, { visible: 30, hidden: 0 }]);
});

test('cancelling a run shows its letters again', async () => {
  const h = await slowQueue();
  const { cursor, matched } = await h.replay({ action: 'list', paginate: true }, 60_000);
  expect((await h.depth()).hidden).toBe(matched);
  await h.replay({ action: 'cancel', cursor });
  expect([await h.depth(), await h.keys()]).toEqual([{ visible: 200, hidden: 0 }, []]);
});

test('a short drain writes its letters, in order, before it waits to see that the queue is empty', async () => {
  vi.useFakeTimers({ toFake: ['Date'] });
  const h = await replayHarness({ producer: true });
  const letters = range(49).map((n) => failedInProducer(n));
  await h.store(letters.toReversed());
  const { queues, recordWriter } = h.services;
  const [receive, write] = [queues.receive, recordWriter.write];
  let received = 0;
  queues.receive = async (...request) => {
    const [askedAt, isDry] = [Date.now(), received === letters.length];
    const messages = await receive(...request);
    received += messages.length;
    if (isDry) vi.setSystemTime(askedAt + 1000);
    return messages;
  };
  // Signing in to the brokers takes more than is left after a long poll.
  recordWriter.write = async (records, deadline) => {
    vi.setSystemTime(Math.min(Date.now() + 1200, deadline.at));
    const error = deadlineError(deadline, 'writing');
    return Date.now() < deadline.at ? write(records) : records.map(() => ({ status: 'failed', error }));
  };
  expect(await h.replay({}, 4000)).toMatchObject({ replayed: 49, remaining: 0 });
  expect(h.written.map(({ value }) => value)).toEqual(letters.map(({ record }) => record.value));
});
