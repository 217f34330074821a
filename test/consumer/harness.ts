import { vi } from 'vitest';
import { commandMark } from '../../lib/consumer/commands.ts';
import { createConsumer } from '../../lib/consumer/index.ts';
import { memoryParkingTable } from '../../lib/testing/memory-parking.ts';
import { memoryBuckets, memoryQueues } from '../../lib/testing/memory-storage.ts';
import { simulate } from '../../lib/testing/simulation.ts';
import { text } from '../../lib/topic/text.ts';
import { defineTopic } from '../../lib/topic/topic.ts';
import { lambdaContext } from '../support/lambda-context.ts';

export const orders = defineTopic({ name: 'orders', value: text() });
export const timestamp = 1_700_000_000_000;
export const queueUrl = 'letters';

export const range = (length: number) => Array.from({ length }, (_, index) => index);
export const sleep = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));
export const never = () => new Promise(() => {});
export const base64 = (value) => (value == null ? value : Buffer.from(value).toString('base64'));
export const header = (name: string, value) => ({ [name]: [...new Int8Array(Buffer.from(value))] });

export function fail(message = 'Down'): never {
  throw new Error(message);
}

/** A record as Lambda delivers it. */
export function wire(offset: number, key?, fields: any = {}) {
  const { value = `value ${offset}`, ...rest } = fields;
  return {
    topic: 'orders',
    partition: 0,
    offset,
    timestamp,
    key: base64(key),
    value: base64(value),
    headers: [],
    ...rest,
  };
}

export function eventOf(records) {
  return {
    eventSource: 'aws:kafka',
    records: Object.groupBy(records, (each: any) => `${each.topic}-${each.partition}`),
  };
}

/** One record for each letter of `keys`, which is its key. A dash is a keyless record. */
export const keyed = (keys: string, first = 0) =>
  [...keys].map((key, index) => wire(first + index, key === '-' ? undefined : key));

/** Runs fake timers until `promise` settles. */
export async function onFakeClock<T>(promise: Promise<T>): Promise<T> {
  let settled = false;
  const end = () => {
    settled = true;
  };
  promise.then(end, end);
  await vi.advanceTimersByTimeAsync(0);
  while (!settled) await vi.advanceTimersToNextTimerAsync();
  return promise;
}

/**
 * A consumer in an environment of its own, with its queue and table in memory. `handled` lists the offsets
 * that the handler finished. A test injects faults by replacing members of `services`.
 */
export function consumerHarness(options: any = {}, variables: any = {}, substitutes: any = {}) {
  const handled: number[] = [];
  const written: any[] = [];
  const services: any = {
    queues: memoryQueues(),
    buckets: memoryBuckets(),
    parkingTable: memoryParkingTable(),
    storagePause: async () => {},
    recordWriter: {
      write: async (records) =>
        records.map((each) => ({ status: 'written', partition: 0, offset: written.push(each) })),
      close: async () => {},
    },
    ...substitutes,
  };
  const environment = {
    variables: {
      CONSUMER_GROUP_ID: 'billing',
      DEAD_LETTER_QUEUE_URL: queueUrl,
      DEAD_LETTER_BUCKET: 'large',
      PARKING_TABLE: 'parking',
      ...variables,
    },
    substitutes: services,
  };
  const handle = async (record, context) => {
    await options.handle?.(record, context);
    handled.push(record.offset);
  };
  const form = options.routes
    ? {}
    : { topic: options.topic ?? orders, ...(!options.handleBatch && { handle }) };
  const create = () => createConsumer({ retry: { attempts: 1 }, ...options, ...form });
  let handler = create();

  function invoke(event, timeoutMs = 30_000): Promise<any> {
    const reply = simulate(environment, () =>
      handler(JSON.parse(JSON.stringify(event)), lambdaContext(timeoutMs)),
    );
    return vi.isFakeTimers() ? onFakeClock(reply) : reply;
  }
  const command = (name: string, fields = {}, timeoutMs?: number) =>
    invoke({ ...commandMark, command: name, ...fields }, timeoutMs);
  const statuses = async (name: string, letters, timeoutMs?: number) =>
    (await command(name, { letters }, timeoutMs)).outcomes.map(({ status }) => status);
  const letters = () => services.queues.bodies(queueUrl).map((body) => JSON.parse(body));

  return {
    handled,
    written,
    services,
    environment,
    invoke,
    command,
    letters,
    letterOffsets: () => letters().map(({ record }) => record.offset),
    deliver: (records, timeoutMs?: number) => invoke(eventOf(records), timeoutMs),
    replay: (some = letters(), timeoutMs?: number) => statuses('replay', some, timeoutMs),
    discard: (some = letters()) => statuses('discard', some),
    parked: async () => (await command('list-parked')).keys,
    /** As when Lambda starts a new execution environment. */
    restart() {
      handler = create();
    },
    /** Delivers until the batch succeeds, and gives the number of invocations. */
    async deliverUntilDone(records, timeoutMs?: number, between = () => {}) {
      for (let invocations = 1; invocations <= 40; invocations++) {
        const error = await invoke(eventOf(records), timeoutMs).then(
          () => undefined,
          (thrown) => thrown,
        );
        if (!error) return invocations;
        if (error.code !== 'BATCH_INCOMPLETE') throw error;
        between();
      }
      throw new Error('The batch repeats without end.');
    },
  };
}

/** A promise that the test resolves. */
export function gate() {
  const { promise, resolve } = Promise.withResolvers<void>();
  return { opened: promise, open: resolve };
}
