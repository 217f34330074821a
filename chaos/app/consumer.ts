import { appendFileSync } from 'node:fs';
import { createConsumer } from 'msk-lambda-kit';
import { payments } from './topics.ts';

/** Every process of a group appends to one file, so the file's order is the order of handling. */
export const handler = createConsumer({
  topic: payments,
  retry: { attempts: 2, baseDelayMs: 5 },
  handle: async ({ partition, offset, value }) => {
    // Uneven waits, so that any records which the kit lets run together finish out of order.
    await new Promise((resolve) => setTimeout(resolve, offset % 3));
    if (Date.now() < (value?.failUntil ?? 0)) throw new Error('A poison record.');
    appendFileSync(String(process.env.HANDLED_FILE), `${partition} ${offset}\n`);
  },
});
