// Consumers that use DynamoDB. Each timed command gives its milliseconds, and throws unless every record ran once.
import { deepStrictEqual } from 'node:assert';
import { setTimeout as sleep } from 'node:timers/promises';
import { CreateQueueCommand, SQSClient } from '@aws-sdk/client-sqs';
import { type CommandReply, commandMark } from '../../lib/consumer/commands.ts';
import { type ConsumerHandler, createConsumer, defineTopic, json, PermanentError } from '../../lib/index.ts';
import { lambdaContext } from '../../lib/testing/index.ts';
import { orderSchema } from '../order-schema.ts';
import { kafkaEvent } from '../workloads.ts';
import { serve } from './serve.ts';

const { QueueUrl: queueUrl } = await new SQSClient().send(new CreateQueueCommand({ QueueName: 'letters' }));
const { DEDUPE_TABLE, PARKING_TABLE } = JSON.parse(process.argv[2] as string);

const backlog = 500;
let behaviour: 'fail' | number = 0;
let offsets: number[] = [];
let next = 0;

const invoke = (handler: ConsumerHandler, event: object): Promise<unknown> =>
  handler(event as never, lambdaContext({ timeoutMs: 60_000 }));

/** A consumer reads its variables on its first invocation. */
async function consumer(variables: Record<string, string>): Promise<ConsumerHandler> {
  const handler = createConsumer({
    topic: defineTopic({ name: 'orders', value: json(orderSchema) }),
    deadLetter: { queueUrl },
    async handle({ offset }) {
      if (behaviour === 'fail') throw new PermanentError('Refused.');
      if (behaviour > 0) await sleep(behaviour);
      offsets.push(offset);
    },
  });
  Object.assign(process.env, variables);
  await invoke(handler, { ...commandMark, command: 'list-parked' });
  for (const name of Object.keys(variables)) delete process.env[name];
  return handler;
}

const plain = await consumer({});
const deduping = await consumer({ DEDUPE_TABLE });
const parking = await consumer({ PARKING_TABLE, CONSUMER_ON_FAILURE: 'park' });

/** The topic's next records, in batches of 100. */
function nextBatches(records: number, keys: number): object[] {
  return Array.from({ length: records / 100 }, () => {
    next += 100;
    return kafkaEvent({ records: 100, keys, first: next - 100 });
  });
}

async function timed(handler: ConsumerHandler, events: object[], handlerMs: number, records: number) {
  [behaviour, offsets] = [handlerMs, []];
  const start = performance.now();
  for (const event of events) await invoke(handler, event);
  const ms = performance.now() - start;
  const expected = Array.from({ length: records }, (_, index) => next - records + index);
  deepStrictEqual(
    offsets.toSorted((a, b) => a - b),
    expected,
  );
  return ms;
}

let parkedKey: string | undefined;

const commands = {
  deliver: ({ dedupe }: { dedupe: boolean }) => timed(dedupe ? deduping : plain, nextBatches(100, 2), 5, 100),

  live: ({ handlerMs }: { handlerMs: number }) => timed(parking, nextBatches(backlog, 1), handlerMs, backlog),

  async park() {
    behaviour = 'fail';
    for (const event of nextBatches(backlog, 1)) await invoke(parking, event);
    const { keys } = (await invoke(parking, {
      ...commandMark,
      command: 'list-parked',
    })) as CommandReply<'list-parked'>;
    parkedKey = keys[0]?.id;
  },

  drain: ({ handlerMs }: { handlerMs: number }) =>
    timed(parking, [{ ...commandMark, command: 'drain', id: parkedKey }], handlerMs, backlog),
};

export type StoreCommands = typeof commands;

serve(commands);
