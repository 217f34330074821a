import { existsSync } from 'node:fs';
import { createConsumer } from 'msk-lambda-kit';
import { followUps, posted } from './topics.ts';

/** The group that a value names in `fails` or `crashes` does so while the file `outage` exists. */
export const handler = createConsumer({
  topic: posted.find((topic) => topic.name === process.env.KAFKA_TOPICS)!,
  retry: { attempts: 1 },
  handle: async ({ id, value, timestamp, raw }, context) => {
    const { name, fails, crashes, publishes, outage } = value as any;
    const group = process.env.CONSUMER_GROUP_ID;
    if (crashes === group && existsSync(outage)) process.exit(1);
    if (fails === group && existsSync(outage)) throw new Error('The dependency is down.');
    if (publishes === group) await context.publish(followUps, [{ value: { cause: name } }]);
    const headers = raw.headers.map((header) => `${header.name}=${header.value?.toString('hex')}`);
    context.logger.info('Handled', { name, seen: { id, timestamp, headers, bytes: raw.value?.length } });
  },
});
