import { randomBytes } from 'node:crypto';
import { describe, expect, it, vi } from 'vitest';
import { dynamoDbTable } from '../../lib/consumer/parking/dynamodb-table.ts';
import { parkingTableSchema } from '../../lib/consumer/tables.ts';
import { bytes, defineTopic } from '../../lib/index.ts';
import { createTable, useDynamoDb } from '../support/dynamodb.ts';
import { base64, consumerHarness, fail, gate, header, keyed, queueUrl, range, wire } from './harness.ts';

useDynamoDb();

/** A parking consumer on a DynamoDB table of its own. The records whose offsets are in `broken` fail. */
async function parking(brokenOffsets: number[], options: any = {}) {
  const table = await createTable(parkingTableSchema);
  const broken = new Set(brokenOffsets);
  const handle = async (record, context) => {
    await options.handle?.(record, context);
    if (broken.has(record.offset)) fail();
  };
  const harness = consumerHarness(
    { ...options, onFailure: 'park', handle },
    { PARKING_TABLE: table.name },
    { parkingTable: dynamoDbTable(table.name) },
  );
  const storedRecords = async () =>
    (await table.items()).filter(({ pk }) => pk.S.startsWith('queue#')).length;
  return { ...harness, table, broken, storedRecords };
}

/** Makes the handler wait at one offset until the test lets it go. */
function pauseAt(offset: number) {
  const reached = gate();
  const resume = gate();
  async function handle(record, { replayed }) {
    if (!replayed || record.offset !== offset) return;
    reached.open();
    await resume.opened;
  }
  return { handle, reached: reached.opened, resume: resume.open };
}

describe('parking a key', () => {
  it('holds its later records over batches while other keys flow, and drains them in order', async () => {
    const consumer = await parking([2]);
    await consumer.deliver(keyed('ababa'));
    await consumer.deliver(keyed('abab', 5));
    expect(consumer.handled.sort()).toEqual([0, 1, 3, 6, 8]);
    expect(consumer.letters()).toMatchObject([{ parkedIn: consumer.table.name, record: { offset: 2 } }]);
    expect(await consumer.parked()).toMatchObject([
      { topic: 'orders', partition: 0, key: base64('a'), offset: 2, waiting: 3, error: { message: 'Down' } },
    ]);

    consumer.handled.length = 0;
    expect(await consumer.replay()).toEqual(['failed']);
    consumer.broken.clear();
    expect(await consumer.replay()).toEqual(['done']);
    await consumer.deliver(keyed('a', 9));
    expect([consumer.handled, await consumer.parked(), await consumer.storedRecords()]).toEqual([
      [2, 4, 5, 7, 9],
      [],
      0,
    ]);
  });

  it('costs a healthy batch one read for each partition, with or without parked keys', async () => {
    const consumer = await parking([0]);
    await consumer.deliver(range(3).map((partition) => wire(300 * partition, 'a', { partition })));
    const spies = Object.keys(consumer.services.parkingTable).map(
      (name) => [name, vi.spyOn(consumer.services.parkingTable, name)] as const,
    );
    await consumer.deliver(
      range(900).map((index) => wire(index + 1, `key ${index}`, { partition: Math.floor(index / 300) })),
    );
    expect(Object.fromEntries(spies.map(([name, spy]) => [name, spy.mock.calls.length]))).toEqual({
      query: 3,
      get: 0,
      put: 0,
      delete: 0,
      deleteMany: 0,
      mark: 0,
    });
  });

  it('stores records of several megabytes with their exact bytes', async () => {
    const seen: any[] = [];
    const topic = defineTopic({ name: 'orders', key: bytes(), value: bytes() });
    const consumer = await parking([0], { topic, handle: ({ raw }) => seen.push(raw) });
    const key = randomBytes(5000);
    const name = 'é'.repeat(250_000);
    const values = [
      Buffer.from('first'),
      randomBytes(2_500_000),
      null,
      Buffer.alloc(0),
      randomBytes(1_048_576),
    ];
    await consumer.deliver(
      values.map((value, offset) =>
        wire(offset, key, { value, headers: offset === 2 ? [header(name, [0xff])] : [] }),
      ),
    );
    consumer.broken.clear();
    await consumer.replay();
    expect(seen.slice(1).map(({ value }) => base64(value))).toEqual(values.map(base64));
    expect(seen[3]).toEqual({ key, value: null, headers: [{ name, value: Buffer.from([0xff]) }] });
    expect(await consumer.storedRecords()).toBe(0);
  });

  it('drains a record whose producer gave its timestamp in nanoseconds', async () => {
    const consumer = await parking([0]);
    await consumer.deliver(keyed('aa').map((each) => ({ ...each, timestamp: 1.7e18 })));
    consumer.broken.clear();
    expect([await consumer.replay(), consumer.handled]).toEqual([['done'], [0, 1]]);
  });

  it('tells keys apart by their bytes, and by partition', async () => {
    const consumer = await parking([0, 1]);
    await consumer.deliver([wire(0, [0xff, 1]), wire(1, '')]);
    await consumer.deliver([
      wire(2, [0xfe, 1]),
      wire(3),
      wire(4, [0xff, 1]),
      wire(5, ''),
      wire(6, '', { partition: 1 }),
    ]);
    expect(consumer.handled.sort()).toEqual([2, 3, 6]);
  });

  it("treats a partition's keyless records as one key, unless they are parallel", async () => {
    const ordered = await parking([0]);
    await ordered.deliver(keyed('--a'));
    expect([ordered.handled, await ordered.parked()]).toMatchObject([[2], [{ key: null, waiting: 1 }]]);

    const parallel = await parking([0], { keyless: 'parallel' });
    await parallel.deliver(keyed('--'));
    parallel.broken.clear();
    expect([await parallel.parked(), await parallel.replay(), parallel.handled]).toEqual([
      [],
      ['done'],
      [1, 0],
    ]);
  });

  it('blocks at the cap on records, and goes on after a drain', async () => {
    const consumer = await parking([0], { parking: { maxRecords: 3 } });
    const batch = keyed('aaaaa');
    await expect(consumer.deliver(batch)).rejects.toMatchObject({
      code: 'PARKING_FULL',
      message: expect.stringContaining('offset 3'),
    });
    await expect(consumer.deliver(batch)).rejects.toMatchObject({ code: 'PARKING_FULL' });
    consumer.broken.clear();
    expect(await consumer.replay()).toEqual(['done']);
    await consumer.deliver(batch);
    expect(consumer.handled).toEqual(range(5));
  });

  it('blocks at the cap on keys, and writes no letter for the record that does not fit', async () => {
    const consumer = await parking([0, 1, 2], { parking: { maxKeys: 2 } });
    await expect(consumer.deliver(keyed('abc'))).rejects.toMatchObject({ code: 'PARKING_FULL' });
    expect(consumer.letterOffsets().sort()).toEqual([0, 1]);
  });

  it('handles nothing if the table cannot be read', async () => {
    const { deliver, handled } = consumerHarness(
      { onFailure: 'park' },
      { PARKING_TABLE: 'missing' },
      { parkingTable: undefined },
    );
    await expect(deliver(keyed('a'))).rejects.toMatchObject({
      code: 'STORE_FAILED',
      message: expect.stringContaining('dynamodb:Query on the parking table missing'),
    });
    expect(handled).toEqual([]);
  });
});

describe('a redelivered batch', () => {
  it('parks nothing twice, and runs nothing of the key after its drain', async () => {
    const consumer = await parking([1]);
    const batch = keyed('aaaa');
    await consumer.deliver(batch);
    await consumer.deliver(batch);
    await consumer.deliver(keyed('aaa', 2));
    expect([await consumer.storedRecords(), consumer.letterOffsets()]).toEqual([4, [1]]);
    consumer.broken.clear();
    await consumer.replay();
    await consumer.deliver(batch);
    expect([consumer.handled, await consumer.parked()]).toEqual([range(5), []]);
  });

  it('writes the letter that a failed invocation left unwritten', async () => {
    const consumer = await parking([0]);
    vi.spyOn(consumer.services.queues, 'send').mockRejectedValue(new Error('SQS is down'));
    await expect(consumer.deliver(keyed('aa'))).rejects.toMatchObject({ code: 'DEAD_LETTER_FAILED' });
    consumer.services.queues.send.mockRestore();
    await consumer.deliver(keyed('aa'));
    expect(consumer.letters()).toMatchObject([
      { attempts: 1, error: { message: 'Down' }, record: { offset: 0 } },
    ]);
  });

  it('runs again, in order, an hour after the drain, and the released key is deleted', async () => {
    const consumer = await parking([0]);
    await consumer.deliver(keyed('aa'));
    consumer.broken.clear();
    await consumer.replay();
    const now = vi.spyOn(Date, 'now').mockReturnValue(Date.now() + 3_700_000);
    await consumer.deliver(keyed('aa')).finally(() => now.mockRestore());
    const left = (await consumer.table.items()).map(({ pk }) => pk.S.split('#')[0]);
    expect([consumer.handled, left]).toEqual([[0, 1, 0, 1], ['receipt']]);
  });

  it('is told from a new topic that uses the same offsets', async () => {
    const consumer = await parking([5]);
    await consumer.deliver(keyed('a', 5));
    await consumer.deliver(keyed('aa').map((each) => ({ ...each, value: base64('anew') })));
    expect([consumer.handled, await consumer.parked()]).toMatchObject([[], [{ offset: 5, waiting: 2 }]]);
    consumer.broken.clear();
    expect([await consumer.replay(), consumer.handled]).toEqual([['done'], [5, 0, 1]]);
  });
});

describe('draining', () => {
  it('deletes its records one by one under a role that is denied batch writes', async () => {
    const consumer = await parking([0]);
    await consumer.deliver(keyed('a'.repeat(8)));
    const denied = vi
      .spyOn(consumer.services.parkingTable, 'deleteMany')
      .mockRejectedValue(new Error('Denied'));
    consumer.broken.clear();
    expect(await consumer.replay()).toEqual(['done']);
    expect(denied).toHaveBeenCalled();
    expect([consumer.handled, await consumer.storedRecords()]).toEqual([range(8), 0]);
  });

  it('takes in a record that arrives while the last one is being handled', async () => {
    const pause = pauseAt(1);
    const consumer = await parking([0], { handle: pause.handle });
    await consumer.deliver(keyed('aa'));
    consumer.broken.clear();
    const replay = consumer.replay();
    await pause.reached;
    await consumer.deliver(keyed('a', 2));
    pause.resume();
    expect([await replay, consumer.handled, await consumer.parked()]).toEqual([['done'], [0, 1, 2], []]);
  });

  it('leaves a record to its batch if the key is released while the record is being stored', async () => {
    const consumer = await parking([0]);
    await consumer.deliver(keyed('a'));
    consumer.broken.clear();
    const { put } = consumer.services.parkingTable;
    vi.spyOn(consumer.services.parkingTable, 'put').mockImplementationOnce(async (...all) => {
      await consumer.replay();
      return put(...all);
    });
    await consumer.deliver(keyed('a', 1));
    expect([consumer.handled, await consumer.storedRecords()]).toEqual([[0, 1], 0]);
  });

  it('keeps a second replay out, and takes a duplicate letter as done afterwards', async () => {
    const pause = pauseAt(0);
    const consumer = await parking([0], { handle: pause.handle });
    await consumer.deliver(keyed('aa'));
    consumer.broken.clear();
    const first = consumer.replay();
    await pause.reached;
    expect(await consumer.replay()).toEqual(['deferred']);
    pause.resume();
    expect([await first, await consumer.replay(), consumer.handled]).toEqual([['done'], ['done'], [0, 1]]);
  });

  it('stays parked behind a record that fails mid-drain, which gets its own letter', async () => {
    const consumer = await parking([0, 2]);
    await consumer.deliver(keyed('aaaa'));
    consumer.broken.delete(0);
    expect(await consumer.replay()).toEqual(['done']);
    const [stale, current] = consumer.letters();
    expect(await consumer.parked()).toMatchObject([{ offset: 2, waiting: 1 }]);

    consumer.broken.clear();
    expect([await consumer.replay([stale]), await consumer.discard([stale]), consumer.handled]).toEqual([
      ['done'],
      ['done'],
      [0, 1],
    ]);
    expect([await consumer.replay([current]), consumer.handled]).toEqual([['done'], range(4)]);
  });

  it('keeps the first letter if the second cannot be written', async () => {
    const consumer = await parking([0, 1]);
    await consumer.deliver(keyed('aa'));
    consumer.broken.delete(0);
    vi.spyOn(consumer.services.queues, 'send').mockRejectedValue(new Error('SQS is down'));
    expect(await consumer.replay()).toEqual(['deferred']);
    consumer.broken.clear();
    expect([await consumer.replay(), consumer.handled]).toEqual([['done'], [0, 1]]);
  });

  it('gives up only the failed record when its letter is discarded', async () => {
    const consumer = await parking([0]);
    await consumer.deliver(keyed('aaa'));
    expect([await consumer.discard(), consumer.handled, await consumer.parked()]).toEqual([
      ['done'],
      [1, 2],
      [],
    ]);
  });

  it('needs no letter', async () => {
    const consumer = await parking([0]);
    await consumer.deliver(keyed('aa'));
    consumer.services.queues.expire(queueUrl);
    const [{ id }] = await consumer.parked();
    expect(await consumer.command('drain', { id })).toMatchObject({
      status: 'failed',
      error: { message: 'Down' },
    });
    consumer.broken.clear();
    expect([await consumer.command('drain', { id }), consumer.handled]).toMatchObject([
      { status: 'released' },
      [0, 1],
    ]);
  });

  it('gives up no second record when a release is repeated', async () => {
    const consumer = await parking([0, 1]);
    await consumer.deliver(keyed('aaa'));
    const [{ id }] = await consumer.parked();
    await consumer.command('release', { id });
    expect(await consumer.command('release', { id })).toMatchObject({ status: 'failed' });
    expect([await consumer.parked(), consumer.handled]).toMatchObject([[{ offset: 1, waiting: 1 }], []]);
    await expect(consumer.command('release', { id: 'a' })).rejects.toMatchObject({ code: 'INVALID_REQUEST' });
  });

  it('handles a letter that was not parked here, but not ahead of its parked key', async () => {
    const consumer = await parking([1]);
    await consumer.deliver(keyed('a', 1));
    const stranger = (offset, parkedIn?) => ({ record: wire(offset, 'a'), parkedIn });
    expect(await consumer.replay([stranger(0, 'an earlier table'), stranger(2)])).toEqual([
      'done',
      'deferred',
    ]);
    consumer.broken.clear();
    expect(await consumer.replay([stranger(2), stranger(1)])).toEqual(['done', 'done']);
    expect(consumer.handled).toEqual([0, 1, 2]);
  });
});

it('lists parked keys up to a limit, and counts them all', async () => {
  const consumer = await parking([0, 1, 2]);
  await consumer.deliver(keyed('abc'));
  expect(await consumer.command('list-parked', { limit: 2 })).toMatchObject({
    keys: [{}, {}],
    truncated: true,
  });
  expect(await consumer.command('count-parked')).toMatchObject({ parkedKeys: 3 });
});
