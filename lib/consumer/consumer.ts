import { type ConsumerDefinition, checkDefinition, contradiction } from '../definition/consumer.ts';
import { configError, KitError } from '../errors.ts';
import type { LambdaContext } from '../runtime/deadline.ts';
import { perEnvironment } from '../runtime/environment.ts';
import { instrumented } from '../runtime/telemetry.ts';
import type { Topic } from '../topic/topic.ts';
import { checkOptions } from './check-options.ts';
import { deliver } from './deliver.ts';
import { attachDriver } from './driver.ts';
import { type KafkaEvent, readEvent } from './event/read-event.ts';
import type {
  AnyConsumerOptions,
  BatchConsumerOptions,
  DefinedConsumerOptions,
  RecordConsumerOptions,
  RoutedConsumerOptions,
} from './options.ts';
import { isCommand, runCommand } from './replay/run-command.ts';
import type { BatchResponse } from './reply/reply.ts';
import { createRouter } from './router.ts';
import { setUp } from './setup.ts';
import { withInvocation } from './with-invocation.ts';

/** A Lambda handler. The replay function also invokes it, with commands of its own. */
export type ConsumerHandler = (
  event: KafkaEvent,
  context: LambdaContext,
) => Promise<BatchResponse | undefined>;

/**
 * Makes the Lambda handler of a Kafka consumer. Records of one key run in order, and an invocation
 * succeeds only when every record is handled, parked, dead-lettered or skipped.
 *
 * @example
 * export const handler = createConsumer({ topic: orders, handle: (record) => charge(record.value) });
 */
export function createConsumer<T extends Topic>(
  options: RecordConsumerOptions<T> | BatchConsumerOptions<T> | RoutedConsumerOptions<T>,
): ConsumerHandler;
/**
 * The same for a consumer that `defineConsumer` describes.
 *
 * @example
 * export const handler = createConsumer(billing, { handle: (record) => charge(record.value) });
 */
export function createConsumer<T extends Topic, Published extends Topic>(
  consumer: ConsumerDefinition<T, Published>,
  options: DefinedConsumerOptions<NoInfer<T>, NoInfer<Published>>,
): ConsumerHandler;
export function createConsumer(first: object, second?: object): ConsumerHandler {
  if (second === undefined) checkOptions(first);
  const options: AnyConsumerOptions =
    second === undefined ? first : defined(first as ConsumerDefinition, second);
  const router = createRouter(options);
  const current = perEnvironment(() => setUp(options, router));

  const handler = async (event: unknown, context: LambdaContext): Promise<unknown> => {
    if (typeof context?.getRemainingTimeInMillis !== 'function') {
      throw new KitError(
        'INVALID_EVENT',
        "The consumer needs Lambda's context as its second argument, to know its deadline.",
      );
    }
    const consumer = current();
    const run = async (): Promise<unknown> => {
      if (isCommand(event)) return runCommand(consumer, event, context);
      const batch = readEvent(event);
      // A pipe does not understand a Kafka partial response, and would take it for success.
      const partial = consumer.partialResponses && !Array.isArray(event);
      return withInvocation(consumer, context, (invocation) => deliver(invocation, batch, partial));
    };
    const { tracing } = options;
    return instrumented(context, tracing ? () => tracing.invocation(context, run) : run);
  };
  return attachDriver(handler as ConsumerHandler, options, router);
}

function defined(definition: ConsumerDefinition, own: AnyConsumerOptions): AnyConsumerOptions {
  checkDefinition(definition);
  const { topic, publishes = [], deadLetterTopic, ...shared } = definition;
  // Here dedupe may also say how long, and in which store.
  const name = contradiction(
    definition,
    typeof own.dedupe === 'object' ? { ...own, dedupe: undefined } : own,
  );
  if (name) throw configError(`${name} differs from the consumer's definition. Set it there alone.`);
  const options = {
    ...shared,
    ...(!own.routes && { topic }),
    ...Object.fromEntries(Object.entries(own).filter(([, value]) => value !== undefined)),
    ...(deadLetterTopic && { deadLetter: { ...own.deadLetter, topic: deadLetterTopic.name } }),
  };
  checkOptions(options);
  const { errorEvents } = own;
  if (errorEvents && !publishes.some(({ name }) => name === errorEvents.name))
    throw configError(
      `errorEvents goes to "${errorEvents.name}". Add that topic to the definition's publishes.`,
    );
  return { ...options, publishes };
}
