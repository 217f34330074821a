import { defineTopic, json } from 'msk-lambda-kit';
import * as v from 'valibot';
import { onTestFinished } from 'vitest';
import { createHttpProducer } from '../../lib/http/index.ts';
import { createTopic, readMessages, sharedKafka } from '../support/kafka.ts';
import { lambdaContext } from '../support/lambda-context.ts';
import { restApiEvent } from './events.ts';

/** An HTTP producer for a new topic with one partition on the real broker. */
export async function producerOnKafka({
  value = json(v.looseObject({ n: v.number() })),
  key,
  ...options
}: any = {}) {
  const name = await createTopic();
  const topic = defineTopic({ name, partitions: 1, key, value });
  const handler = createHttpProducer({
    topics: [topic],
    brokers: sharedKafka().brokers,
    auth: 'none',
    ...options,
  });
  onTestFinished(handler.close);
  async function invoke(event) {
    const response = await handler(event, lambdaContext());
    return { ...response, json: JSON.parse(response.body) };
  }
  return {
    name,
    invoke,
    post: (body, headers = {}) => invoke(restApiEvent(name, { body, headers })),
    stored: () => readMessages(name),
  };
}
