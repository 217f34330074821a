import { createConsumer, createHttpProducer } from 'msk-lambda-kit';
import { payments, receipts, transfers } from './topics.ts';

/** A value's `failsIn` names a consumer, which fails it until it is replayed, or `always`. */
const consumer = (name: string, topic) =>
  createConsumer({
    topic,
    retry: { attempts: 2, baseDelayMs: 1 },
    handle({ id, value, partition, offset, timestamp, raw }: any, { publish, replayed }) {
      if (value?.failsIn === name && (value.always || !replayed)) throw new Error('Declined');
      const hex = (bytes) => bytes?.toString('hex') ?? null;
      const headers = raw.headers.map((header) => [header.name, hex(header.value)]);
      const bytes = raw.value?.length ?? null;
      publish(receipts, [
        { value: { by: name, id, partition, offset, timestamp, key: hex(raw.key), bytes, headers } },
      ]);
    },
  });

export const http = createHttpProducer({ topics: [payments, transfers] });
export const billing = consumer('billing', payments);
export const audit = consumer('audit', payments);
export const ledger = consumer('ledger', transfers);
