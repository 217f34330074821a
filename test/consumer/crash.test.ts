import { execFile } from 'node:child_process';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { parkingTableSchema } from '../../lib/consumer/tables.ts';
import { packagePath } from '../../lib/package-path.ts';
import { createTable, useDynamoDb } from '../support/dynamodb.ts';
import { createLetterStorage, useSqsAndS3 } from '../support/queues.ts';
import {
  consumerHarness,
  eventOf,
  fail,
  gate,
  keyed,
  never,
  range,
  sleep,
  timestamp,
  wire,
} from './harness.ts';

afterEach(() => void vi.useRealTimers());

describe('in real processes', () => {
  useDynamoDb();
  useSqsAndS3();

  it.each([
    ['false', [1, 1, 1, 0]],
    ['true', [1, 1, 1, 1, 0]],
  ])(
    'parks the record that kills its process, and commits the rest, with recovery %s',
    async (recovery, codes) => {
      const [table, storage] = [await createTable(parkingTableSchema), await createLetterStorage()];
      const env = {
        ...process.env,
        CONSUMER_ON_FAILURE: 'park',
        CONSUMER_RECOVERY: recovery,
        PARKING_TABLE: table.name,
        DEAD_LETTER_QUEUE_URL: storage.queueUrl,
      };
      const records = range(100).map((offset) =>
        wire(offset, `key ${offset % 50}`, offset === 37 ? { value: 'crash' } : {}),
      );
      const deliver = () =>
        new Promise<{ code; handled: number[] }>((resolve) => {
          const file = packagePath('test/consumer/crashing-consumer.ts');
          execFile(process.execPath, [file], { env }, (error, stdout) =>
            resolve({ code: error?.code ?? 0, handled: stdout.split('\n').filter(Boolean).map(Number) }),
          ).stdin!.end(JSON.stringify(eventOf(records)));
        });

      const deliveries = [await deliver()];
      while (deliveries.at(-1)!.code !== 0 && deliveries.length < 12) deliveries.push(await deliver());
      expect(deliveries.map(({ code }) => code)).toEqual(codes);
      expect(deliveries.slice(-3).flatMap(({ handled }) => handled)).toEqual(
        range(100).filter((offset) => offset % 50 !== 37),
      );
      expect((await storage.bodies()).map((body) => JSON.parse(body))).toMatchObject([
        { record: { offset: 37 }, parkedIn: table.name, error: { code: 'HANDLER_CRASHED' } },
      ]);
    },
  );
});

/** A consumer whose process dies at the records that `kills` picks. Each invocation gives whether it succeeded. */
function mortal(kills, options) {
  vi.useFakeTimers({ now: timestamp + 5000, toFake: ['Date'] });
  let death = gate();
  let dead = false;
  const handleAll = async (records) => {
    if (dead || records.some(kills)) {
      dead = true;
      death.open();
      await never();
    }
    for (const record of records) {
      await options.handle?.(record);
      done.add(record.offset);
    }
  };
  const done = new Set<number>();
  const { batches, ...rest } = options;
  const form = batches ? { handleBatch: handleAll } : { handle: (record) => handleAll([record]) };
  const { services, ...reader } = consumerHarness({ ...rest, ...form }, {}, { retryPause: async () => {} });
  async function invoke(event) {
    [death, dead] = [gate(), false];
    // Nothing that a dead process asks of a store arrives.
    const process = { alive: true };
    const guarded = (store) =>
      Object.fromEntries(
        Object.entries<any>(store).map(([name, call]) => [
          name,
          (...all) => (process.alive ? call(...all) : never()),
        ]),
      );
    const stores = { parkingTable: guarded(services.parkingTable), buckets: guarded(services.buckets) };
    const reply = consumerHarness({ ...rest, ...form }, {}, { ...services, ...stores }).invoke(event);
    const succeeded = await Promise.race([
      reply.then(
        () => true,
        () => false,
      ),
      death.opened.then(() => false),
    ]);
    process.alive = false;
    return succeeded;
  }
  async function deliveriesOf(records, most = 12) {
    for (let count = 1; count <= most; count++) if (await invoke(eventOf(records))) return count;
    return Infinity;
  }
  return { ...reader, done, invoke, deliveriesOf };
}

const distinct = (count: number, fields = {}) =>
  range(count).map((offset) => wire(offset, `key ${offset}`, fields));
const tick = { format: 'msk-lambda-kit/consumer-command', version: 1, command: 'recover' };

describe.each([
  ['park', { onFailure: 'park' }],
  ['park with a batch handler', { onFailure: 'park', batches: true }],
  ['park with recovery', { onFailure: 'park', recovery: true }],
  ['dead-letter with recovery', { onFailure: 'dead-letter', recovery: true }],
])('under %s', (_, options: any) => {
  // With recovery, the first delivery leaves only a mark.
  const marking = Number(options.recovery ?? 0);
  it.each([
    ['the only record', 1, [0], 4],
    ['the last of 100', 100, [99], 4],
    ['three of 100', 100, [3, 4, 70], 8],
    ['one of 2,000', 2000, [1234], 5],
  ])('finds %s', async (_, size, killers, deliveries) => {
    const run = mortal(({ offset }) => killers.includes(offset), options);
    expect(await run.deliveriesOf(distinct(size))).toBe(deliveries + marking);
    expect(run.letterOffsets()).toEqual(killers);
    expect(run.done.size).toBe(size - killers.length);
  });

  it("blames no record of the batch's other partition", async () => {
    const run = mortal(({ partition }) => partition === 1, options);
    expect(
      await run.deliveriesOf([wire(0, 'a'), wire(1, 'b', { partition: 1 }), wire(2, 'c', { partition: 2 })]),
    ).toBe(4 + marking);
    expect(run.letterOffsets()).toEqual([1]);
  });

  it('blames no record for two deaths that do not come again', async () => {
    let deaths = 0;
    const run = mortal(() => deaths++ < 2, options);
    expect(await run.deliveriesOf(distinct(10))).toBe(3);
    expect(run.letters()).toEqual([]);
  });
});

it('under block, names the record so that an operator can skip it', async () => {
  const run = mortal(({ offset }) => offset === 5, { onFailure: 'block' });
  expect(await run.deliveriesOf(distinct(10), 6)).toBe(Infinity);
  expect((await run.command('status')).status.blocked).toMatchObject([
    { offset: 5, error: { code: 'HANDLER_CRASHED' } },
  ]);
  await run.command('skip', { partition: 0, offset: 5 });
  expect(await run.deliveriesOf(distinct(10))).toBe(1);
  expect(run.letterOffsets()).toEqual([5]);
});

it('takes a process that dies at every record for an outage', async () => {
  const run = mortal(() => true, { recovery: true });
  expect(await run.deliveriesOf(distinct(100), 60)).toBe(Infinity);
  expect(run.letters()).toHaveLength(10);
  expect((await run.command('status')).status.outage).toBeDefined();
});

it("finds a record that kills recovery's own invocations, and retries the others", async () => {
  let stage = 'failing';
  const run = mortal(({ offset }) => stage === 'killing' && offset === 1, {
    onFailure: 'park',
    recovery: true,
    handle: () => stage === 'failing' && fail(),
  });
  await run.deliveriesOf(keyed('abc'));
  stage = 'killing';
  for (const _ of range(6)) {
    vi.setSystemTime(Date.now() + 61_000);
    await run.invoke(tick);
  }
  expect(run.letters()).toMatchObject([{ record: { offset: 1 }, error: { code: 'HANDLER_CRASHED' } }]);
  expect([...run.done].sort()).toEqual([0, 2]);
});

it("counts a replay's crash against its own letter, and lets another key's through", async () => {
  let stage = 'failing';
  const run = mortal(({ offset }) => stage === 'killing' && offset === 0, {
    onFailure: 'park',
    handle: () => (stage === 'failing' ? fail() : sleep(5)),
  });
  await run.deliveriesOf(keyed('ab'));
  stage = 'killing';
  const [killer, other] = run.letters();
  const replay = (id, letters, crashed) => run.invoke({ ...tick, command: 'replay', id, letters, crashed });
  expect(await replay('first', [other, killer], [])).toBe(false);
  // As the replay function does: one at a time, naming the commands that died with their leases.
  expect(await replay('second', [killer], ['first'])).toBe(false);
  expect(await replay('third', [other], ['first', 'second'])).toBe(true);
  expect((await run.parked()).map(({ offset }) => offset)).toEqual([0]);
});
