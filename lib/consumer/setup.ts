import { createDeadLetterSink, type DeadLetterSink } from '../dead-letter/sink.ts';
import { oneOf } from '../definition/checks.ts';
import {
  minuteVariable,
  parseRecoveryVariable,
  type Recovery,
  recoveryOf,
  recoveryProblem,
  recoveryVariable,
} from '../definition/recovery.ts';
import { configError } from '../errors.ts';
import type { RecordWriter } from '../producer/writer.ts';
import { prefixed, variable } from '../runtime/environment.ts';
import { powertoolsStore } from './dedupe/powertools.ts';
import { type DedupeStore, dedupeStoreService } from './dedupe/store.ts';
import {
  type AnyConsumerOptions,
  type FailurePolicy,
  failurePolicies,
  notesInBucket,
  type ParkingOptions,
} from './options.ts';
import { dynamoDbTable } from './parking/dynamodb-table.ts';
import { type Parking, parkingTableService } from './parking/table.ts';
import { ProgressBucket } from './progress/bucket.ts';
import type { Visit } from './progress/memory.ts';
import type { Binding, Router } from './router.ts';
import { Limiter } from './run/limiter.ts';
import type { Stragglers } from './run/stragglers.ts';
import { lazyWriter } from './settle/lazy-writer.ts';
import type { Ordering } from './task.ts';

/** A consumer's options joined with its variables, and what it keeps between invocations. */
export interface Consumer extends Mode {
  readonly options: AnyConsumerOptions;
  readonly router: Router;
  readonly policy: FailurePolicy;
  /** The name on the cluster. */
  readonly group: string;
  readonly prefix: string;
  readonly partialResponses: boolean;
  readonly concurrency: number;
  readonly ordering: Ordering;
  readonly writer: RecordWriter;
  /** Under `park`, and with `recovery`. */
  readonly parking: Omit<Parking, 'deadline'> | undefined;
  readonly caps: Required<ParkingOptions>;
  readonly recovery: Recovery | undefined;
  readonly dedupe: DedupeStore | undefined;
  readonly limiters: ReadonlyMap<string, Limiter>;
  readonly stragglers: Stragglers;
  /** Where progress notes go, unless the parking table or this process keeps them. */
  readonly progressBucket: ProgressBucket | undefined;
  /** Whether the group is named after the function, and so changes when the function is renamed. */
  readonly groupIsImplied: boolean;
  /** The most records that a batch handler gets from the table. */
  readonly drainSize: number;
  readonly startedAt: number;
  /** By partition. */
  readonly visits: Map<string, Visit>;
  sink(): DeadLetterSink;
  /** Takes the name on the cluster. Throws if the consumer does not take that topic. */
  bindingOf(topic: string): Binding;
}

export interface Mode {
  readonly mutePublish?: boolean | undefined;
  /** Runs history again, which no variable describes and no store may remember. */
  readonly reprocess?: boolean | undefined;
  /** A failed batch is retried by this process, so what it remembers is the whole story. */
  readonly soleProcess?: boolean;
}

/** Reads the variables. Throws `INVALID_CONFIG`, naming both sides, where they and the options disagree. */
export function setUp(options: AnyConsumerOptions, router: Router, mode: Mode = {}): Consumer {
  const { reprocess, soleProcess } = mode;
  const prefix = options.connection?.topicPrefix ?? variable('KAFKA_TOPIC_PREFIX') ?? '';
  const deployed = (name: string): string | undefined => (reprocess ? undefined : variable(name));
  const agreed = (option: string, value: string | undefined, name: string, allowed?: readonly string[]) => {
    const built = allowed ? oneOf(name, deployed(name), allowed) : deployed(name);
    if (value !== undefined && built !== undefined && value !== built) {
      throw configError(
        `The handler's ${option} is "${value}", but the function was deployed with ${name}="${built}". Set it on the construct alone, or to the same in both.`,
      );
    }
    return value ?? built;
  };

  const onFailure = agreed('onFailure', options.onFailure, 'CONSUMER_ON_FAILURE', failurePolicies);
  const policy = (onFailure ?? 'dead-letter') as FailurePolicy;
  const groupId = options.groupId && prefixed(options.groupId, prefix);
  const givenGroup = agreed('groupId', groupId, 'CONSUMER_GROUP_ID');
  const group = givenGroup ?? variable('AWS_LAMBDA_FUNCTION_NAME') ?? 'default';
  const asked = options.partialResponses?.toString();
  const partial =
    agreed('partialResponses', asked, 'CONSUMER_PARTIAL_RESPONSES', ['true', 'false']) === 'true';
  const byConstruct = deployed('CONSUMER_ON_FAILURE') !== undefined;
  if (partial && byConstruct && !variable('CONSUMER_PARTIAL_RESPONSES')) {
    throw configError(
      "The handler's partialResponses is true, but CONSUMER_PARTIAL_RESPONSES is not set, so Lambda would commit the failed records. Turn partial responses on in the construct instead.",
    );
  }
  checkTopics(router, deployed('KAFKA_TOPICS'));

  // No schedule reaches a sole process, so nothing there would run a delayed retry.
  const recovery = soleProcess ? undefined : agreedRecovery(options.recovery, policy, byConstruct);
  const notes = !soleProcess && notesInBucket(policy, { partial, recovery: recovery !== undefined });
  const notesBucket = notes && (options.deadLetter?.bucket ?? variable('DEAD_LETTER_BUCKET'));
  const hasTable = policy === 'park' || recovery !== undefined;

  const writer = lazyWriter(options.connection);
  let sink: DeadLetterSink | undefined;
  const openSink = (): DeadLetterSink => {
    const { queueUrl, bucket } = options.deadLetter ?? {};
    const topic = options.deadLetter?.topic ?? (queueUrl ? undefined : variable('DEAD_LETTER_TOPIC'));
    if (topic && router.topics.some(({ name }) => name === topic)) {
      throw configError(`The dead-letter topic "${topic}" is one that this consumer reads. Use another.`);
    }
    const letterTopic = topic ? { name: prefixed(topic, prefix), writer } : undefined;
    sink ??= createDeadLetterSink({ queueUrl, bucket, topic: letterTopic });
    return sink;
  };
  // Without a construct, as in a unit test, a queue is needed only once a record fails.
  if (hasTable || (policy === 'dead-letter' && byConstruct)) openSink();

  return {
    ...mode,
    options,
    router,
    policy,
    group,
    prefix,
    partialResponses: partial,
    concurrency: options.concurrency ?? 10,
    ordering:
      options.order === 'partition' ? 'partition' : options.keyless === 'parallel' ? 'key-if-any' : 'key',
    writer,
    parking: hasTable ? openParking(group, policy) : undefined,
    recovery,
    caps: { maxKeys: options.parking?.maxKeys ?? 1000, maxRecords: options.parking?.maxRecords ?? 100_000 },
    dedupe: reprocess ? undefined : openDedupe(options),
    limiters: new Map(
      Object.entries(options.limiters ?? {}).map(([name, size]) => [name, new Limiter(size)]),
    ),
    stragglers: new Map(),
    progressBucket: notesBucket ? new ProgressBucket(notesBucket, group) : undefined,
    groupIsImplied: givenGroup === undefined,
    drainSize: Math.min(100, Number(deployed('CONSUMER_BATCH_SIZE')) || 100),
    startedAt: Date.now(),
    visits: new Map(),
    sink: openSink,
    bindingOf(topic) {
      const binding = topic.startsWith(prefix) ? router.bindingOf(topic.slice(prefix.length)) : undefined;
      if (binding) return binding;
      throw configError(
        `A record came from topic "${topic}", but the handler takes ${namesOf(router, prefix)}. Check the event source mapping and KAFKA_TOPIC_PREFIX.`,
      );
    },
  };
}

const namesOf = ({ topics }: Router, prefix = ''): string =>
  topics.map(({ name }) => `"${prefix}${name}"`).join(', ');

function checkTopics(router: Router, mapped = ''): void {
  const stranger = mapped.split(/\s*,\s*/).find((name) => name && !router.bindingOf(name));
  if (!stranger) return;
  throw configError(
    `KAFKA_TOPICS maps topic "${stranger}" to this function, but the handler takes ${namesOf(router)}. Give the construct and the handler the same topics.`,
  );
}

function agreedRecovery(
  own: AnyConsumerOptions['recovery'],
  policy: FailurePolicy,
  byConstruct: boolean,
): Recovery | undefined {
  const built = parseRecoveryVariable(variable(recoveryVariable)) as AnyConsumerOptions['recovery'];
  if (own === false ? built : own && byConstruct && !built) {
    throw configError(
      `The handler has recovery ${own ? 'on' : 'off'}, but the function was deployed ${own ? 'without' : 'with'} ${recoveryVariable}. Give one defineConsumer() to the handler and the construct, or set recovery on the construct alone.`,
    );
  }
  const problem = recoveryProblem(built, policy) ?? recoveryProblem(own, policy);
  if (problem) throw configError(problem);
  return own || built ? recoveryOf([built, own], Number(variable(minuteVariable)) || undefined) : undefined;
}

function openParking(group: string, policy: FailurePolicy): Consumer['parking'] {
  const tableName = variable('PARKING_TABLE');
  if (!tableName) {
    throw configError(
      policy === 'park'
        ? "onFailure is 'park', but PARKING_TABLE is not set. Set onFailure: 'park' on the construct, which creates the table."
        : 'recovery is on, but PARKING_TABLE is not set. Turn recovery on in the construct, which creates the table.',
    );
  }
  return { table: parkingTableService.substitute() ?? dynamoDbTable(tableName), tableName, group };
}

function openDedupe({ dedupe }: AnyConsumerOptions): DedupeStore | undefined {
  const tableName = variable('DEDUPE_TABLE');
  if (dedupe === false && tableName) {
    throw configError(
      "The handler's dedupe is false, but the function was deployed with DEDUPE_TABLE. Turn dedupe off on the construct.",
    );
  }
  if (!dedupe && !tableName) return undefined;
  const options = typeof dedupe === 'object' ? dedupe : {};
  const substitute = dedupeStoreService.substitute();
  if (!substitute && !options.store && !tableName) {
    throw configError(
      "The handler's dedupe is on, but DEDUPE_TABLE is not set. Turn dedupe on in the construct, or give dedupe.store.",
    );
  }
  return substitute ?? powertoolsStore(options, tableName);
}
