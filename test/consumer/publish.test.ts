import * as v from 'valibot';
import { describe, expect, it } from 'vitest';
import { defineTopic, json, KitError } from '../../lib/index.ts';
import { eventIdOf } from '../../lib/topic/event-id.ts';
import { recordHeaders } from '../../lib/topic/headers.ts';
import { consumerHarness, fail, header, keyed, wire } from './harness.ts';

const receipts = defineTopic({ name: 'receipts', value: json(v.object({ n: v.number() })) });
const cause = (offset, id, ...more) => wire(offset, 'a', { headers: [header('x-event-id', id), ...more] });
const refuse = (error) => async (records) => records.map(() => ({ status: 'failed', error }));

describe('publish', () => {
  function handle(_, { publish }) {
    publish(receipts, { key: 'k', value: { n: 1 } });
    publish(receipts, [{ value: { n: 2 } }]);
  }

  it('derives ids from the cause and the group, and these ids never change', async () => {
    const idsOf = async (record, group = 'billing') => {
      const { deliver, written } = consumerHarness({ handle }, { CONSUMER_GROUP_ID: group });
      await deliver([record]);
      return written.map(({ headers }) => eventIdOf(headers));
    };
    const ids = await idsOf(cause(0, 'e-1'));
    expect(ids).toMatchInlineSnapshot(`
      [
        "5a04716d-f747-8a68-82cc-4333716064f9",
        "76fceaa7-122b-8b86-a934-a9b923b8fdb7",
      ]
    `);
    expect(await idsOf(cause(9, 'e-1'))).toEqual(ids);
    expect(
      new Set([...ids, ...(await idsOf(cause(0, 'e-2'))), ...(await idsOf(cause(0, 'e-1'), 'shipping'))])
        .size,
    ).toBe(6);
  });

  it("uses the prefix and carries the cause's trace", async () => {
    const trace = `00-${'1'.repeat(32)}-${'2'.repeat(16)}-01`;
    const { deliver, written } = consumerHarness({ handle }, { KAFKA_TOPIC_PREFIX: 'p.' });
    await deliver([{ ...cause(0, 'e-1', header('traceparent', trace)), topic: 'p.orders' }]);
    expect([written[0].topic, recordHeaders(written[0].headers).get('traceparent')]).toEqual([
      'p.receipts',
      trace,
    ]);
  });

  it('writes nothing of a try that failed', async () => {
    const { deliver, written } = consumerHarness({
      retry: { baseDelayMs: 0 },
      handle(_, { publish, attempt }) {
        publish(receipts, { value: { n: attempt } });
        if (attempt === 1) fail();
      },
    });
    await deliver(keyed('a'));
    expect(written.map(({ value }) => String(value))).toEqual(['{"n":2}']);
  });

  it('fails the record for an invalid follow-up, and writes none of its others', async () => {
    const { deliver, written, letters } = consumerHarness({
      handle(record, context) {
        handle(record, context);
        context.publish(receipts, { value: { n: 'x' } });
      },
    });
    await deliver(keyed('a'));
    expect(written).toEqual([]);
    expect(letters()).toMatchObject([{ error: { code: 'VALIDATION_FAILED' } }]);
  });

  it.each([
    new KitError('TCP_FAILED', 'Unreachable.', { retriable: true }),
    new KitError('AUTHORIZATION_FAILED', 'Denied.'),
  ])('fails the invocation and skips nothing on $code', async (error) => {
    const { deliver, handled, services } = consumerHarness({ onFailure: 'skip', handle });
    services.recordWriter.write = refuse(error);
    await expect(deliver(keyed('aa'))).rejects.toMatchObject({ code: error.code });
    expect(handled).toEqual([0]);
  });
});

describe('error events', () => {
  const options = { errorEvents: defineTopic({ name: 'errors', value: json() }), handle: () => fail() };

  it('announce each failure by its event name, except those of error events', async () => {
    const { deliver, written } = consumerHarness(options);
    await deliver([
      cause(0, 'e-1', header('x-event-name', 'order.created')),
      cause(1, 'e-2'),
      cause(2, 'e-3', header('x-event-name', 'event.error.orders')),
    ]);
    expect(written.map(({ headers }) => recordHeaders(headers).get('x-event-name'))).toEqual([
      'event.error.order.created',
      'event.error.orders',
    ]);
    expect(String(written[0].value)).toBe(
      '{"version":1,"eventId":"e-1","group":"billing","topic":"orders","partition":0,"offset":0,"attempts":1,"error":{"name":"Error","message":"Down"}}',
    );
  });

  it('do not fail a batch whose letters are stored', async () => {
    const { deliver, services, letters } = consumerHarness(options);
    services.recordWriter.write = refuse(new KitError('TCP_FAILED', 'Unreachable.'));
    await deliver(keyed('a'));
    expect(letters()).toHaveLength(1);
  });
});
