import { expect, onTestFinished } from 'vitest';
import { createProducer, defineTopic, type ProducerOptions, SendError, text } from '../../lib/index.ts';
import { createTopic, readMessages, sharedKafka } from '../support/kafka.ts';

export const textTopic = (name: string) => defineTopic({ name, value: text() });

export async function newTopic(options: Parameters<typeof createTopic>[0] = {}) {
  return textTopic(await createTopic(options));
}

/** A plaintext producer for the shared broker, closed when the test ends. */
export function newProducer(options: ProducerOptions = {}) {
  const producer = createProducer({
    auth: 'none',
    ...options,
    brokers: options.brokers ?? sharedKafka().brokers,
  });
  onTestFinished(producer.close);
  return producer;
}

export const values = (...texts: string[]) => texts.map((value) => ({ value }));

export async function storedValues(topic: { name: string }, options?: Parameters<typeof readMessages>[1]) {
  return (await readMessages(topic.name, options)).map(({ value }) => String(value));
}

export async function sendError(send: Promise<unknown>): Promise<SendError> {
  const error = await send.then(
    () => expect.unreachable('The send succeeded.'),
    (thrown) => thrown,
  );
  expect(error).toBeInstanceOf(SendError);
  return error;
}

/** Each outcome as `written`, or as its status and error code. */
export function summary({ outcomes }: SendError): string[] {
  return outcomes.map((each) =>
    each.status === 'written' ? 'written' : `${each.status} ${each.error.code}`,
  );
}
