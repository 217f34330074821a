import { checkOptionNames } from '../admin/names.ts';
import { type Answer, commandMark } from '../consumer/commands.ts';
import { type ConsumerDescription, describeConsumer } from '../consumer/driver.ts';
import { recoveryProblem, recoveryVariable } from '../definition/recovery.ts';
import { configError } from '../errors.ts';
import type { ReplaySource } from '../replay/sources.ts';
import { lambdaContext } from './lambda-context.ts';
import type { MemoryCloud } from './memory-cloud.ts';
import { type MemoryMapping, memoryMapping } from './memory-mapping.ts';
import { simulate } from './simulation.ts';
import type { TestConsumer, TestHandler } from './types.ts';

export interface DeployedConsumer extends MemoryMapping {
  readonly source: ReplaySource;
  invoke(event: unknown): Promise<unknown>;
  /** What recovery's schedule does each minute. Never rejects. */
  tick(): Promise<void>;
}

const optionNames = {
  handler: true,
  topics: true,
  onFailure: true,
  recovery: true,
  dedupe: true,
  partialResponses: true,
  batchSize: true,
  timeoutMs: true,
  deadLetterTopic: true,
} as const;

/** Does for the pipeline what the `TopicConsumer` construct does for AWS. */
export function deployConsumer(
  name: string,
  given: TestHandler | TestConsumer,
  cloud: MemoryCloud,
): DeployedConsumer {
  const settings: TestConsumer = typeof given === 'function' ? { handler: given } : given;
  if (typeof settings?.handler !== 'function') {
    throw configError(`Consumer "${name}" must be a handler, or an object with one as its "handler".`);
  }
  checkOptionNames(`Consumer "${name}"`, settings, optionNames);
  const { handler, batchSize = 100, partialResponses = false, timeoutMs, deadLetterTopic } = settings;
  if (!(Number.isInteger(batchSize) && batchSize >= 1)) {
    throw configError(`Consumer "${name}": batchSize is ${batchSize}; give a whole number of at least 1.`);
  }
  const described = describe(name, settings);
  const topics = settings.topics ?? described.topics ?? [];
  const topicNames = topics.map((topic) => topic.name);
  const group = cloud.prefix + (described.groupId ?? name);
  const recovery = settings.recovery ?? described.recovery;
  const problem = recoveryProblem(recovery, settings.onFailure ?? described.onFailure);
  if (problem) throw configError(`Consumer "${name}": ${problem}`);
  if (deadLetterTopic) cloud.kafka.logOf({ name: deadLetterTopic });

  const environment = cloud.environment(
    {
      KAFKA_TOPICS: topicNames.join(','),
      CONSUMER_GROUP_ID: group,
      CONSUMER_ON_FAILURE: settings.onFailure,
      CONSUMER_PARTIAL_RESPONSES: String(partialResponses),
      [recoveryVariable]: recovery ? JSON.stringify(recovery) : undefined,
      CONSUMER_BATCH_SIZE: String(batchSize),
      PARKING_TABLE: 'parking',
      DEDUPE_TABLE: settings.dedupe ? 'dedupe' : undefined,
      DEAD_LETTER_TOPIC: deadLetterTopic,
    },
    name,
  );
  /** The last tick found nothing to do, and nothing has run since, so the next would do the same. */
  let isIdle = true;
  async function invoke(event: unknown): Promise<unknown> {
    isIdle = false;
    return simulate(environment, () =>
      handler(event as never, lambdaContext({ functionName: name, timeoutMs })),
    );
  }
  const logs = topics.map((topic) => cloud.kafka.logOf(topic));
  return {
    ...memoryMapping({ logs, batchSize, partialResponses, invoke }, cloud),
    source: {
      name,
      queueUrl: name,
      bucket: name,
      topics: topicNames,
      functionName: name,
      group,
      deadLetterTopic,
    },
    invoke,
    async tick() {
      if (!recovery || isIdle) return;
      const reply = await invoke({ ...commandMark, command: 'recover' }).catch(() => undefined);
      const { retrying, inOutage } = (reply ?? {}) as Partial<Answer<'recover'>>;
      isIdle = retrying === 0 && !inOutage;
    },
  };
}

function describe(name: string, { handler, topics }: TestConsumer): Partial<ConsumerDescription> {
  try {
    return describeConsumer(handler);
  } catch (cause) {
    if (topics?.length) return {};
    throw configError(
      `Consumer "${name}" was not made by createConsumer. If it wraps one, give it as { handler, topics }.`,
      cause,
    );
  }
}
