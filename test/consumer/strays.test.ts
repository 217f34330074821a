import { readFileSync } from 'node:fs';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { consumerHarness, fail, gate, keyed, timestamp } from './harness.ts';

beforeEach(() => void vi.useFakeTimers({ now: timestamp, toFake: ['Date'] }));
afterEach(() => void vi.useRealTimers());

const minutesLater = (minutes: number) => vi.setSystemTime(Date.now() + minutes * 60_000);

/** Its handler fails until `mend` is called. `lasting` names what the table would keep for ever. */
function failing(options) {
  let down = true;
  const run = consumerHarness({ ...options, handle: () => down && fail() });
  const table = run.services.parkingTable;
  return {
    ...run,
    table,
    mend() {
      down = false;
    },
    tick: () => run.command(options.recovery ? 'recover' : 'count-parked'),
    lasting: () => table.items().filter(({ pk, expiration }) => !expiration && !pk.startsWith('breaker#')),
  };
}

/** Runs `before` ahead of each write of a key's state. */
function onStateWrite(table, before) {
  const { put } = table;
  return vi.spyOn(table, 'put').mockImplementation(async (item: any, ...rest) => {
    if (/#(key|~alone)#/.test(item.sk)) await before();
    return put(item, ...rest);
  });
}

describe.each([
  ['park', { onFailure: 'park' }],
  ['park with recovery', { onFailure: 'park', recovery: true }],
  ['dead-letter with recovery', { onFailure: 'dead-letter', recovery: true }],
])('under %s, the schedule', (_, options: any) => {
  const drain = (run) => (options.recovery ? run.tick() : run.replay());

  it("deletes records whose key's state was never written", async () => {
    const run = failing(options);
    const outage = onStateWrite(run.table, fail);
    await expect(run.deliver(keyed('aa'))).rejects.toMatchObject({ code: 'STORE_FAILED' });
    outage.mockRestore();
    run.mend();
    await run.deliver(keyed('aa'));
    expect(run.lasting()).not.toEqual([]);
    minutesLater(6);
    await run.tick();
    expect(run.lasting()).toEqual([]);
  });

  it('deletes records that a drain handled and could not delete', async () => {
    const run = failing(options);
    await run.deliver(keyed('aaa'));
    run.mend();
    const outages = ['delete', 'deleteMany'].map((name) =>
      vi.spyOn(run.table, name).mockRejectedValue(new Error('Down')),
    );
    minutesLater(6);
    await drain(run);
    expect(run.handled).toEqual([0, 1, 2]);
    expect(run.lasting()).not.toEqual([]);
    for (const outage of outages) outage.mockRestore();
    await run.tick();
    expect(run.lasting()).toEqual([]);
  });

  it('keeps the records of a key that is being parked, or has been for weeks', async () => {
    const run = failing({ ...options, ...(options.recovery && { recovery: { retryForMs: 2 ** 40 } }) });
    const [reached, resume] = [gate(), gate()];
    const slow = onStateWrite(run.table, () => {
      reached.open();
      return resume.opened;
    });
    const delivery = run.deliver(keyed('a'));
    await reached.opened;
    await run.tick();
    resume.open();
    await delivery;
    slow.mockRestore();

    minutesLater(30 * 24 * 60);
    await run.tick();
    run.mend();
    minutesLater(61);
    await drain(run);
    expect([run.handled, run.lasting()]).toEqual([[0], []]);
  });
});

it("deletes the queue of a version 1 marker, once its invocation's time is well over", async () => {
  const run = failing({ onFailure: 'park' });
  const items = JSON.parse(readFileSync(new URL('fixtures/queue-marker-v1.json', import.meta.url), 'utf8'));
  for (const item of items) await run.table.put(item);
  minutesLater(5);
  await run.tick();
  expect(run.lasting()).toEqual(items);
  minutesLater(1);
  await run.tick();
  expect(run.lasting()).toEqual([]);
});
