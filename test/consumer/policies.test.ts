import { describe, expect, it } from 'vitest';
import { failurePolicies } from '../../lib/consumer/options.ts';
import { defineTopic, KitError, text } from '../../lib/index.ts';
import { createLetterStorage, useSqsAndS3 } from '../support/queues.ts';
import { base64, consumerHarness, fail, header, keyed, range, timestamp, wire } from './harness.ts';

const failThird = ({ offset, partition }) => offset === 2 && partition === 0 && fail();
const partial = { CONSUMER_PARTIAL_RESPONSES: 'true' };
const failures = (...offsets) => ({
  batchItemFailures: offsets.map((offset) => ({ itemIdentifier: { partition: 'orders-0', offset } })),
});

describe('dead-letter, on SQS', () => {
  useSqsAndS3();
  const onSqs = (queueUrl, bucket) =>
    consumerHarness(
      { handle: failThird },
      { DEAD_LETTER_QUEUE_URL: queueUrl, DEAD_LETTER_BUCKET: bucket },
      { queues: undefined, buckets: undefined },
    );

  it('stores the third of five before it succeeds, and its key goes on', async () => {
    const storage = await createLetterStorage();
    const { deliver, handled } = onSqs(storage.queueUrl, storage.bucket);
    expect(
      await deliver(
        keyed('aaaaa').map((each) => ({ ...each, headers: [header('x-event-id', `e-${each.offset}`)] })),
      ),
    ).toBeUndefined();
    expect(handled).toEqual([0, 1, 3, 4]);
    expect((await storage.bodies()).map((body) => JSON.parse(body))).toMatchObject([
      {
        group: 'billing',
        eventId: 'e-2',
        error: { message: 'Down' },
        record: { offset: 2, timestamp, value: base64('value 2') },
      },
    ]);
  });

  it('fails the batch if the letter cannot be written', async () => {
    const storage = await createLetterStorage();
    const { deliver } = onSqs(`${storage.queueUrl}-gone`, storage.bucket);
    await expect(deliver(keyed('aaaaa'))).rejects.toMatchObject({
      code: 'DEAD_LETTER_FAILED',
      message: expect.stringContaining('offset 2 of orders-0'),
    });
  });
});

describe('dead-letter', () => {
  it('writes many letters in few requests', async () => {
    const { deliver, services, letters } = consumerHarness({ handle: () => fail() });
    const { send } = services.queues;
    let requests = 0;
    services.queues.send = (...all) =>
      ++requests && new Promise((resolve) => setImmediate(() => resolve(send(...all))));
    await deliver(keyed('a'.repeat(500)));
    expect(letters()).toHaveLength(500);
    expect(requests).toBeLessThan(60);
  });

  it('writes to a Kafka topic instead', async () => {
    const { deliver, written, letters } = consumerHarness(
      { handle: failThird },
      { DEAD_LETTER_TOPIC: 'dead', KAFKA_TOPIC_PREFIX: 'p.' },
    );
    await deliver([wire(2, 'a', { topic: 'p.orders' })]);
    expect([written.map(({ topic }) => topic), letters()]).toEqual([['p.dead'], []]);
  });

  it('needs a queue only once a record fails, if no construct set it up', async () => {
    const { deliver } = consumerHarness({ handle: failThird }, { DEAD_LETTER_QUEUE_URL: undefined });
    await deliver(keyed('aa'));
    await expect(deliver(keyed('a', 2))).rejects.toThrow(/DEAD_LETTER_QUEUE_URL/);
  });

  it('replays letters in offset order, goes on past a failure, and writes no second letter', async () => {
    const { deliver, command, letters, handled } = consumerHarness({
      handle: ({ offset }, { replayed }) => (!replayed || offset === 1) && fail(`No ${offset}`),
    });
    await deliver(keyed('aaa'));
    const { outcomes } = await command('replay', {
      letters: [...letters().reverse(), { record: { topic: 1 } }],
    });
    expect(outcomes).toMatchObject([
      { status: 'done' },
      { status: 'failed', error: { message: 'No 1' } },
      { status: 'done' },
      { status: 'failed', error: { code: 'UNREADABLE_LETTER' } },
    ]);
    expect([handled, letters().length]).toEqual([[0, 2], 3]);
  });

  it.each([
    [{ group: 'shipping', letters: [] }, /"shipping".*"billing"/],
    [{ version: 2, letters: [] }, /version 2/],
    [{ letters: 'all' }, /list of letters/],
    [{ command: 'explode' }, /unknown/],
    [{ command: 'drain', id: 'x' }, /no parked keys/],
  ])('refuses the command %j', async (fields, message) => {
    await expect(consumerHarness().command('replay', fields)).rejects.toThrow(message);
  });
});

describe('block', () => {
  it('fails the invocation and starts no later record of the partition', async () => {
    const { deliver, handled, letters } = consumerHarness({
      onFailure: 'block',
      concurrency: 1,
      handle: failThird,
    });
    await expect(deliver(keyed('abcde'))).rejects.toMatchObject({
      code: 'HANDLER_FAILED',
      cause: { message: 'Down' },
    });
    expect([handled, letters()]).toEqual([[0, 1], []]);
  });
});

describe('skip', () => {
  it('reports the record and goes on', async () => {
    const skipped: number[] = [];
    const hooks = { onSkipped: ({ offset }) => skipped.push(offset) };
    const { deliver, handled, letters } = consumerHarness({ onFailure: 'skip', hooks, handle: failThird });
    await deliver(keyed('aaaaa'));
    expect([handled, skipped, letters()]).toEqual([[0, 1, 3, 4], [2], []]);
  });
});

describe('partial responses', () => {
  it('list the first failure and every later record of its partition, even those that ran', async () => {
    const { deliver } = consumerHarness({ onFailure: 'block', handle: failThird }, partial);
    const other = range(4).map((offset) => wire(offset, 'a', { partition: 1 }));
    expect(await deliver([...keyed('abcde'), ...other])).toEqual(failures(2, 3, 4));
  });

  it('list nothing once the letter is stored, and the record if it is not', async () => {
    const { deliver, services } = consumerHarness({ handle: failThird }, partial);
    expect(await deliver(keyed('aaaa'))).toEqual(failures());
    services.queues.send = () => fail();
    expect(await deliver(keyed('aaaa'))).toEqual(failures(2, 3));
  });

  it('are never given to a pipe', async () => {
    await expect(
      consumerHarness({ onFailure: 'block', handle: failThird }, partial).invoke(keyed('aaaa')),
    ).rejects.toThrow('Down');
  });
});

describe.each(failurePolicies)('an outage of the schema registry, under %s', (onFailure) => {
  it.each([
    new KitError('REGISTRY_UNAVAILABLE', 'The registry is down.', { retriable: true }),
    new KitError('AUTHORIZATION_FAILED', 'The registry refuses this role.'),
  ])('fails the invocation and blames no record: $code', async (error) => {
    let down = true;
    const decode = async (bytes) =>
      down && String(bytes) === 'value 1' ? Promise.reject(error) : String(bytes);
    const topic = defineTopic({ name: 'orders', value: { ...text(), decode } });
    const { deliver, handled, letters, parked } = consumerHarness({ topic, onFailure });
    await expect(deliver(keyed('aaa'))).rejects.toMatchObject({ code: error.code });
    expect([handled, letters(), await parked()]).toEqual([[0], [], []]);
    down = false;
    await deliver(keyed('aaa'));
    expect(handled.slice(-2)).toEqual([1, 2]);
  });
});
