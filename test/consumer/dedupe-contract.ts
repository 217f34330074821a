import { randomUUID } from 'node:crypto';
import { expect, it } from 'vitest';
import { consumerHarness, fail, gate, header, never, wire } from './harness.ts';

export const withId = (offset: number, id: string, key = 'a') =>
  wire(offset, key, { headers: [header('x-event-id', id)] });

/** What dedupe must do on any store. `setUp` gives the options and variables that reach one shared store. */
export function dedupeContract(setUp: () => { options?: any; variables?: any }) {
  function consumer(options = {}, group: string = randomUUID()) {
    const store = setUp();
    return consumerHarness(
      { ...store.options, ...options },
      { ...store.variables, CONSUMER_GROUP_ID: group },
    );
  }

  it('handles an id once for each group, in any environment', async () => {
    const duplicates: number[] = [];
    const billing = consumer({ hooks: { onDeduplicated: ({ offset }) => duplicates.push(offset) } });
    await billing.deliver([withId(0, 'p'), withId(1, 'q'), withId(2, 'p')]);
    billing.restart();
    await billing.deliver([withId(3, 'q'), withId(4, 'r')]);
    expect([billing.handled, duplicates]).toEqual([
      [0, 1, 4],
      [2, 3],
    ]);

    const shipping = consumer();
    await shipping.deliver([withId(0, 'p')]);
    expect(shipping.handled).toEqual([0]);
  });

  it('goes by coordinates and timestamp when there is no id', async () => {
    const { deliver, handled } = consumer();
    await deliver([wire(0, 'a')]);
    await deliver([wire(0, 'a'), wire(1, 'a')]);
    await deliver([wire(0, 'a', { timestamp: Date.now() })]);
    expect(handled).toEqual([0, 1, 0]);
  });

  it('does not drop the replay of a failed record, and drops a second replay', async () => {
    const { deliver, replay, handled } = consumer({ handle: (_, { replayed }) => replayed || fail() });
    await deliver([withId(0, 'p')]);
    expect([await replay(), await replay(), handled]).toEqual([['done'], ['done'], [0]]);
  });

  it.each([
    ['fails', true, [1]],
    ['succeeds', false, []],
  ])('waits for an id in progress, whose holder then %s', async (_, fails, expected) => {
    const [started, finish, group] = [gate(), gate(), randomUUID()];
    async function handle() {
      started.open();
      await finish.opened;
      if (fails) fail();
    }
    const holder = consumer({ handle }, group).deliver([withId(0, 'p')]);
    await started.opened;

    const other = consumer({}, group);
    await expect(other.deliver([withId(1, 'p')], 400)).rejects.toMatchObject({ retriable: true });
    const waiting = other.deliver([withId(1, 'p')]);
    finish.open();
    await Promise.all([holder, waiting]);
    expect(other.handled).toEqual(expected);
  });

  it('runs a record whose claim was never ended, once that claim expires', async () => {
    const { deliver, replay, handled } = consumer({
      timeoutMs: 200,
      handle: (_, { replayed }) => replayed || never(),
    });
    await deliver([withId(0, 'p')]);
    expect([await replay(), handled]).toEqual([['done'], [0]]);
  });
}
