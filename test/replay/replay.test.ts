import { randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { encodeEnvelope } from '../../lib/dead-letter/envelope.ts';
import { KitError } from '../../lib/index.ts';
import { failedInConsumer, failedInProducer } from '../dead-letter/letters.ts';
import { useSqsAndS3 } from '../support/queues.ts';
import { fail, range, replayHarness } from './harness.ts';

useSqsAndS3();

const empty = { visible: 0, hidden: 0 };
const denied = () =>
  Promise.reject(Object.assign(new Error('Access denied'), { $metadata: { httpStatusCode: 403 } }));
const oddBytes = {
  key: Buffer.alloc(0),
  value: null,
  headers: [
    { name: 'a', value: Buffer.from([0xff, 0]) },
    { name: 'b', value: null },
    { name: 'a', value: Buffer.alloc(0) },
  ],
};

describe.concurrent("a consumer's letters", () => {
  test('reach its function with their bytes, not the topic, and are then deleted', async () => {
    const h = await replayHarness();
    const letter = failedInConsumer(7, oddBytes);
    await h.store([letter]);
    expect(await h.replay()).toMatchObject({
      replayed: 1,
      failed: 0,
      remaining: 0,
      complete: true,
      problems: [],
    });
    expect(h.handled).toMatchObject([{ offset: 7, timestamp: letter.record.timestamp, raw: oddBytes }]);
    expect([h.invoked, h.written, await h.depth()]).toEqual([['billing-function'], [], empty]);
  });

  test('of one key run in log order, however the queue delivers them, and copies run once', async () => {
    const h = await replayHarness();
    const letters = range(250).map((n) => failedInConsumer((n * 101) % 250, { key: Buffer.from('k') }));
    await h.store([...letters, ...letters.slice(0, 20)]);
    expect(await h.replay()).toMatchObject({ replayed: 250, remaining: 0 });
    expect([h.offsets(), await h.depth()]).toEqual([range(250), empty]);
  });

  test('that fail again keep their id and age, and stop at the maximum replay count', async () => {
    const h = await replayHarness({ options: { maxReplays: 2 } });
    const letter = { ...failedInConsumer(1), failedAt: Date.UTC(2026, 0, 1) };
    await h.store([letter, failedInConsumer(2)]);
    h.behaviour.handle = ({ offset }) => offset === 1 && fail();
    expect(await h.replay()).toMatchObject({ replayed: 1, failed: 1, remaining: 1 });
    expect(await h.replay()).toMatchObject({ failed: 1 });
    expect(await h.replay()).toMatchObject({ failed: 0, exhausted: 1 });
    expect(await h.letters()).toMatchObject([
      {
        id: letter.id,
        replayCount: 2,
        failedAt: '2026-01-01T00:00:00.000Z',
        error: { message: 'Still down' },
      },
    ]);
    h.behaviour.handle = () => {};
    expect(await h.replay({ maxReplays: 3 })).toMatchObject({ replayed: 1, remaining: 0 });
  });

  test('wait behind a failed one of their key when the policy keeps order', async () => {
    const h = await replayHarness({ consumer: { onFailure: 'block' } });
    await h.store(range(150).map((n) => failedInConsumer(n, { key: Buffer.from(n === 149 ? 'b' : 'a') })));
    h.behaviour.handle = ({ offset }) => offset === 1 && fail();
    expect(await h.replay()).toMatchObject({ replayed: 2, failed: 1, deferred: 147 });
    expect(h.offsets()).toEqual([0, 149]);
  });

  test('stay as they were when the raised count cannot be written', async () => {
    const h = await replayHarness();
    await h.store([failedInConsumer(1)]);
    h.behaviour.handle = () => fail();
    h.services.queues.send = denied;
    expect((await h.replay()).problems).toMatchObject([
      { message: expect.stringMatching(/sqs:SendMessage/) },
    ]);
    expect(await h.letters()).toMatchObject([{ replayCount: 0 }]);
  });

  test('keep their replay count when the function cannot be invoked', async () => {
    const h = await replayHarness();
    await h.store(range(150).map((n) => failedInConsumer(n)));
    h.services.functions.invoke = denied;
    const report = await h.replay();
    expect(report).toMatchObject({ deferred: 100, remaining: 150, complete: false, stoppedBy: 'error' });
    expect(report.problems[0].message).toMatch(/billing-function.*lambda:InvokeFunction/);
    expect((await h.letters()).map(({ replayCount }) => replayCount)).toEqual(range(150).fill(0));
  });

  test('are not deleted on the word of a function that is no consumer', async () => {
    const h = await replayHarness();
    await h.store([failedInConsumer(1)]);
    h.services.functions.invoke = async () => ({ failed: false, payload: 'null' });
    expect((await h.replay()).problems[0].message).toMatch(/did not answer as a consumer/);
    expect(await h.depth()).toEqual({ visible: 1, hidden: 0 });
  });

  test('do not pay for one that crashes the function', async () => {
    const h = await replayHarness();
    await h.store(range(5).map((n) => failedInConsumer(n)));
    const { invoke } = h.services.functions;
    h.services.functions.invoke = async (name, payload) =>
      payload.includes('"offset":2')
        ? { failed: true, payload: '{"errorMessage":"Out of memory"}' }
        : invoke(name, payload);
    expect(await h.replay()).toMatchObject({ replayed: 4, failed: 1 });
    expect(await h.letters()).toMatchObject([
      { record: { offset: 2 }, replayCount: 1, error: { message: expect.stringMatching(/Out of memory/) } },
    ]);
  });

  test('go to a topic only when asked, unless the mapping changed their bytes', async () => {
    const h = await replayHarness({ variables: { KAFKA_TOPIC_PREFIX: 'dev.' } });
    const at = { topic: 'dev.orders', partition: 3 };
    const valueSchemaMetadata = { dataFormat: 'AVRO', schemaId: '1' };
    await h.store([
      failedInConsumer(1, at),
      failedInConsumer(2, at),
      failedInConsumer(3, { ...at, valueSchemaMetadata }),
    ]);
    await h.replay({ republish: true, limit: 1 });
    expect(await h.replay({ republish: 'repairs' })).toMatchObject({
      replayed: 1,
      deferred: 1,
      remaining: 1,
    });
    expect(h.written).toMatchObject([at, { topic: 'dev.repairs', partition: undefined }]);
    expect(h.invoked).toEqual([]);
  });
});

describe.concurrent("a producer's letters", () => {
  test('go to their topic in the order they failed, with their bytes', async () => {
    const h = await replayHarness({ producer: true });
    const letters = range(60).map((n) => failedInProducer(n, n === 0 ? { ...oddBytes, partition: 4 } : {}));
    await h.store(letters.toReversed());
    expect(await h.replay()).toMatchObject({ replayed: 60, remaining: 0 });
    expect(h.written).toEqual(letters.map(({ record }) => record));
  });

  test('wait behind an earlier one of their key that Kafka did not take', async () => {
    const h = await replayHarness({ producer: true });
    await h.store(['a', 'b', 'a', 'b'].map((key, n) => failedInProducer(n, { key: Buffer.from(key) })));
    const { write } = h.services.recordWriter;
    const error = new KitError('BROKER_ERROR', 'No leader', { retriable: true });
    h.services.recordWriter.write = async (records) =>
      records.length === 2
        ? [{ status: 'unknown', error }, ...(await write(records.slice(1)))]
        : write(records);
    expect(await h.replay({ ratePerSecond: 20 })).toMatchObject({ replayed: 2, failed: 1, deferred: 1 });
    expect(h.written.map(({ key }) => String(key))).toEqual(['b', 'b']);
  });

  test('are paced by the rate', async () => {
    const h = await replayHarness({ producer: true });
    await h.store(range(6).map((n) => failedInProducer(n)));
    const times: number[] = [];
    const { write } = h.services.recordWriter;
    h.services.recordWriter.write = (records) => {
      times.push(Date.now());
      return write(records);
    };
    await h.replay({ ratePerSecond: 10 });
    expect(times).toHaveLength(6);
    expect(times[5] - times[0]).toBeGreaterThanOrEqual(450);
  });
});

describe.concurrent('letters in S3', () => {
  const large = (n, fields = {}) => failedInConsumer(n, { value: randomBytes(1_500_000), ...fields });

  test('are replayed whole, in invocations under 6 MB, and their objects deleted', async () => {
    const h = await replayHarness();
    const letters = [large(0), large(1), large(2), large(3, { key: randomBytes(5000) })];
    await h.store(letters);
    const { invoke } = h.services.functions;
    h.services.functions.invoke = (name, payload) =>
      payload.length > 6_000_000 ? denied() : invoke(name, payload);
    const filter = { keyBase64: letters[3].record.key!.toString('base64') };
    expect(await h.replay({ filter })).toMatchObject({ replayed: 1 });
    expect(await h.replay()).toMatchObject({ replayed: 3 });
    expect(h.handled.every(({ offset, value }) => value.equals(letters[offset].record.value))).toBe(true);
    expect(await h.keys()).toEqual([]);
  });

  test('keep their object while their message cannot be deleted, and through a failed replay', async () => {
    const h = await replayHarness();
    await h.store([large(0)]);
    h.behaviour.handle = () => fail();
    await h.replay();
    h.behaviour.handle = () => {};
    h.services.queues.delete = denied;
    expect((await h.replay()).problems[0].message).toMatch(/sqs:DeleteMessage/);
    expect(await h.keys()).toEqual((await h.letters()).map(({ objectKey }) => objectKey));
    expect(await h.keys()).toHaveLength(1);
  });

  test('too large for an invocation fail without one', async () => {
    const h = await replayHarness();
    await h.store([large(0, { value: Buffer.alloc(5_000_000) })]);
    expect((await h.replay()).letters).toMatchObject([
      { status: 'failed', error: { code: 'RECORD_TOO_LARGE' } },
    ]);
    expect(h.invoked).toEqual([]);
  });
});

describe.concurrent('what cannot be read', () => {
  const changed = (letter, change) => JSON.stringify({ ...JSON.parse(encodeEnvelope(letter)), ...change });

  test('is kept and reported, and nothing in it picks the target', async () => {
    const h = await replayHarness();
    await h.send(
      'secret, and not JSON',
      changed(failedInConsumer(1), { version: 2 }),
      encodeEnvelope(failedInConsumer(2, { topic: 'payroll' })),
      changed(failedInConsumer(3), { group: 'shipping' }),
      encodeEnvelope(failedInProducer(4)),
      changed(failedInConsumer(5), { objectKey: 'letters/missing.json', bucket: 'another' }),
      changed(failedInConsumer(6), { functionName: 'another-function' }),
    );
    const report = await h.replay();
    expect(report).toMatchObject({ replayed: 1, unreadable: 6, remaining: 6, complete: true });
    const reasons = report.letters.map(({ error }) => error.message).join('\n');
    for (const reason of [
      'not JSON',
      'version 2',
      '"payroll"',
      '"shipping"',
      "producer's",
      `not in bucket ${h.bucket}`,
    ]) {
      expect(reasons).toContain(reason);
    }
    expect(JSON.stringify(report)).not.toContain('secret');
    expect([h.invoked, h.written, await h.depth()]).toEqual([
      ['billing-function'],
      [],
      { visible: 6, hidden: 0 },
    ]);
  });

  test("includes a producer's letter for a topic that its source does not list", async () => {
    const h = await replayHarness({ producer: true });
    await h.store([failedInProducer(1, { topic: 'payroll' })]);
    expect(await h.replay()).toMatchObject({ unreadable: 1, replayed: 0 });
    expect(h.written).toEqual([]);
  });

  test('can be shown, and is discarded only by its id', async () => {
    const h = await replayHarness();
    await h.send('not JSON');
    const { letters, discarded } = await h.replay({ action: 'discard', all: true });
    expect(discarded).toBe(0);
    expect((await h.replay({ action: 'show', id: letters[0].id })).letters).toMatchObject([
      { body: 'not JSON' },
    ]);
    expect(await h.replay({ action: 'discard', filter: { id: letters[0].id } })).toMatchObject({
      discarded: 1,
    });
    expect(await h.depth()).toEqual(empty);
  });
});
