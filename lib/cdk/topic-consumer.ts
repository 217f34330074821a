import { Duration } from 'aws-cdk-lib';
import type { Alarm, Metric } from 'aws-cdk-lib/aws-cloudwatch';
import type { Table } from 'aws-cdk-lib/aws-dynamodb';
import { Rule, RuleTargetInput, Schedule } from 'aws-cdk-lib/aws-events';
import { LambdaFunction as LambdaTarget } from 'aws-cdk-lib/aws-events-targets';
import type { IRole } from 'aws-cdk-lib/aws-iam';
import type { CfnEventSourceMapping, Function as LambdaFunction } from 'aws-cdk-lib/aws-lambda';
import type { Construct } from 'constructs';
import { type ConsumerCommand, commandMark } from '../consumer/commands.ts';
import { type FailurePolicy, notesInBucket } from '../consumer/options.ts';
import { dedupeTableSchema, parkingTableSchema } from '../consumer/tables.ts';
import type { ConsumerDefinition } from '../definition/consumer.ts';
import { type RecoveryOptions, recoveryVariable } from '../definition/recovery.ts';
import { defaultPartitions, type Topic } from '../topic/topic.ts';
import type { AlarmSpec } from './alarms.ts';
import { refusal, warn } from './checks.ts';
import type { KafkaCluster } from './cluster.ts';
import { mappingAlarms, offsetLag } from './consumer-alarms.ts';
import { consumerSettings } from './consumer-settings.ts';
import { DeadLetters } from './dead-letters.ts';
import { allow } from './grants.ts';
import { KitFunction, type KitFunctionProps } from './kit-function.ts';
import { checkMapping, createMapping, hasPartialResponses, type MappingOptions } from './mapping.ts';
import type { EndpointService } from './network/endpoints.ts';
import { errorsOutsideOutages, recoveryAlarms } from './recovery.ts';
import { createTable } from './table.ts';

export interface TopicConsumerProps extends KitFunctionProps, MappingOptions {
  readonly cluster: KafkaCluster;
  readonly topic: Topic;
  /** Without the prefix. A new id starts a new group, from `startingPosition`. */
  readonly groupId: string;
  /** The handler's file, absolute or relative to where `cdk` runs. */
  readonly entry: string;
  /** Default: the one `onFailure: '...'` in the entry file, else `dead-letter`. */
  readonly onFailure?: FailurePolicy;
  /** Retries failed records for a day and waits out outages, with the table and schedule for that. Default: off. */
  readonly recovery?: boolean | RecoveryOptions;
  /** Adds the table that remembers handled event ids. Default: whether the entry file sets `dedupe`. */
  readonly dedupe?: boolean;
  /** The topics that the handler publishes to. Any puts the function in the cluster's VPC. Default: none. */
  readonly publishes?: readonly Topic[];
  /** Takes the dead letters instead of the queue, and puts the function in the VPC. Default: none. */
  readonly deadLetterTopic?: Topic;
  /** Joins the cluster's VPC anyway, to reach something else in it. Default: false. */
  readonly joinVpc?: boolean;
  /** The offset lag at which an alarm fires, once it has lasted 15 minutes. Default: 10,000. */
  readonly lagThreshold?: number;
}

export interface DefinedTopicConsumerProps extends Omit<TopicConsumerProps, 'topic' | 'groupId'> {
  /** From `defineConsumer`. It gives the topic, the group, the failure policy and the rest that the handler shares. */
  readonly consumer: ConsumerDefinition;
}

/** Two replay runs, and the count of parked keys. Recovery's schedule needs one more. */
const spareConcurrency = 3;

/** A function that Lambda feeds from one topic, with the queue, tables and grants that its failure policy needs. */
export class TopicConsumer extends KitFunction {
  readonly function: LambdaFunction;
  readonly mapping: CfnEventSourceMapping;
  readonly topic: Topic;
  readonly groupId: string;
  readonly onFailure: FailurePolicy;
  readonly recovery: boolean;
  readonly publishes: readonly Topic[];
  /** There under every policy, so that changing the policy strands no letter. */
  readonly deadLetters: DeadLetters;
  readonly deadLetterTopic: Topic | undefined;
  /** Only under `park`, or with `recovery`. */
  readonly parkingTable: Table | undefined;
  readonly dedupeTable: Table | undefined;
  readonly alarms: readonly Alarm[];

  constructor(scope: Construct, id: string, props: TopicConsumerProps | DefinedTopicConsumerProps) {
    const given: Partial<TopicConsumerProps & DefinedTopicConsumerProps> = props;
    const partitions = (given.consumer ?? given).topic?.partitions ?? defaultPartitions;
    const spare = spareConcurrency + Number(Boolean(given.consumer?.recovery ?? props.recovery));
    super(scope, id, props.cluster, props, () => ({
      timeout: Duration.minutes(1),
      concurrency: partitions + spare,
    }));
    const { cluster } = props;
    const settings = consumerSettings(this, props);
    const { topic, groupId, onFailure, recovery, publishes, deadLetterTopic } = settings;
    const written = deadLetterTopic ? [...publishes, deadLetterTopic] : publishes;
    const created = [topic, ...written].flatMap((each) => cluster.addTopic(each) ?? []);
    const group = cluster.nameOnCluster(groupId, 'group');
    cluster.claimGroup(this, groupId);
    this.topic = topic;
    this.groupId = groupId;
    this.publishes = publishes;
    this.deadLetterTopic = deadLetterTopic;
    this.onFailure = onFailure;
    this.recovery = Boolean(recovery);
    const { writesLetters } = this;
    this.check(partitions, spare);
    const destination = checkMapping(this, props, settings);
    const usesQueue = writesLetters && !deadLetterTopic;

    this.deadLetters = new DeadLetters(this, this.storage);
    if (onFailure === 'park' || recovery)
      this.parkingTable = createTable(this, 'ParkingTable', parkingTableSchema, this.storage);
    if (settings.dedupe) {
      const expendable = 'It holds only short-lived event ids; losing them allows a duplicate, never a loss.';
      this.dedupeTable = createTable(this, 'DedupeTable', dedupeTableSchema, { ...this.storage, expendable });
    }
    const { parkingTable, dedupeTable } = this;

    const services: EndpointService[] = usesQueue ? ['sqs', 's3'] : ['s3'];
    if (parkingTable || dedupeTable) services.push('dynamodb');
    this.function = this.createFunction({
      entry: props.entry,
      description: 'Handles records from Kafka',
      kafka: written.length > 0 ? 'steady' : 'none',
      joinVpc: props.joinVpc ?? false,
      services,
      codecsOf: [topic, ...publishes],
      movedBy: publishes.length > 0 ? 'publishes' : deadLetterTopic ? 'deadLetterTopic' : 'joinVpc',
      polled: true,
      environment: {
        KAFKA_TOPICS: topic.name,
        CONSUMER_GROUP_ID: group,
        CONSUMER_ON_FAILURE: this.onFailure,
        ...(hasPartialResponses(props) && { CONSUMER_PARTIAL_RESPONSES: 'true' }),
        ...(parkingTable && props.batchSize && { CONSUMER_BATCH_SIZE: String(props.batchSize) }),
        ...(recovery && { [recoveryVariable]: JSON.stringify(recovery) }),
        ...this.deadLetters.environment(usesQueue),
        ...(deadLetterTopic && { DEAD_LETTER_TOPIC: deadLetterTopic.name }),
        ...(parkingTable && { PARKING_TABLE: parkingTable.tableName }),
        ...(dedupeTable && { DEDUPE_TABLE: dedupeTable.tableName }),
      },
    });

    const role = this.function.role as IRole;
    cluster.grantConsume(role, topic, groupId);
    cluster.access.grantPolling(role);
    if (written.length > 0) cluster.grantProduce(role, written);
    if (writesLetters) this.deadLetters.grantWrite(role, usesQueue);
    if (notesInBucket(onFailure, { partial: hasPartialResponses(props), recovery: this.recovery }))
      this.deadLetters.grantProgress(role);
    if (parkingTable) allow(role, parkingTableSchema.actions, [parkingTable.tableArn]);
    if (parkingTable && recovery) allow(role, parkingTableSchema.recoveryActions, [parkingTable.tableArn]);
    if (dedupeTable) allow(role, dedupeTableSchema.actions, [dedupeTable.tableArn]);

    this.mapping = createMapping(this, props, {
      cluster,
      authentication: this.authentication,
      topic,
      group,
      partitions,
      handler: this.function,
      target: this.target,
      encryptionKey: this.storage.encryptionKey,
      destinationArn: destination ? this.deadLetters.bucket.bucketArn : undefined,
    });
    // AWS does not say that an update takes a mapping's destination away, and Lambda drops what it may not write.
    const hadDestination = recovery && onFailure === 'dead-letter' && props.failureDestination !== false;
    if (destination || hadDestination)
      this.mapping.node.addDependency(this.deadLetters.acceptFailedBatches(role));
    const polled: EndpointService[] = props.provisionedPollers ? [] : ['lambda', 'sts'];
    if (!props.provisionedPollers && cluster.authentication.type !== 'iam') polled.push('secretsmanager');
    if (destination || hadDestination) polled.push('s3');
    this.mapping.node.addDependency(
      role,
      cluster.ready,
      cluster.network.allowPollers(this, polled),
      ...created,
    );

    // It keeps the parked-keys alarm true while the topic is idle.
    if (onFailure === 'park' && props.alarms !== false) this.schedule('CountParked', 5, 'count-parked');
    if (recovery && props.enabled !== false) this.schedule('Recover', 1, 'recover');
    this.alarms = this.watch([
      ...this.functionAlarms().filter(({ id }) => id !== 'RecoveryStopped' || props.enabled !== false),
      ...this.deadLetters.alarmSpecs(),
      ...(props.alarms === false
        ? []
        : mappingAlarms(this, props, {
            cluster,
            handler: this.function,
            mapping: this.mapping,
            topic: cluster.nameOnCluster(topic.name),
            group,
            lagThreshold: props.lagThreshold ?? 10_000,
          })),
      ...this.policyAlarms(),
      ...this.shiftAlarm([
        'RecordsDeadLettered',
        'RecordsParked',
        'RecordsSkipped',
        ...(recovery ? (['RecordsDelayed', 'InOutage'] as const) : []),
      ]),
    ]);
    this.describe({
      kind: 'consumer',
      topic: topic.name,
      groupId,
      onFailure,
      recovery: this.recovery || undefined,
      publishes: publishes.length > 0 ? publishes.map(({ name }) => name) : undefined,
      deadLetterTopic: this.deadLetterTopic?.name,
      queueUrl: this.deadLetters.queue.queueUrl,
    });
  }

  /** How far the newest record is ahead of the last one handled. */
  metricOffsetLag(): Metric {
    return offsetLag(this.function);
  }

  /** Lets `msk-kit skip` make a letter under a policy that writes none itself. @internal */
  allowSkips(): void {
    if (this.writesLetters) return;
    this.function.addEnvironment('DEAD_LETTER_QUEUE_URL', this.deadLetters.queue.queueUrl);
    this.deadLetters.grantWrite(this.function.role as IRole);
    this.reach(['sqs']);
  }

  private get writesLetters(): boolean {
    return this.onFailure === 'dead-letter' || this.onFailure === 'park';
  }

  private check(partitions: number, spare: number): void {
    const { writesLetters, onFailure, topic, deadLetterTopic, knownConcurrency } = this;
    this.checkTimeout(14 * 60, 'Lambda allows a Kafka consumer 14 minutes');
    if (deadLetterTopic && !writesLetters) {
      throw refusal(this, `onFailure '${onFailure}' writes no dead letters. Remove deadLetterTopic.`);
    }
    if (deadLetterTopic?.name === topic.name)
      throw refusal(this, 'deadLetterTopic is the consumed topic. Give it another.');
    if (knownConcurrency === undefined) return;
    const isDefault = knownConcurrency === partitions + spare;
    if (isDefault && topic.partitions === undefined && !this.cluster.resource) {
      const message = `"${topic.name}" does not say how many partitions it has, so concurrency is reserved for ${partitions}. Add partitions to its definition, or set reservedConcurrency.`;
      warn(this, 'partitions', message);
    }
    if (topic.partitions !== undefined && knownConcurrency < partitions) {
      throw refusal(
        this,
        `reservedConcurrency is ${knownConcurrency}, but "${topic.name}" has ${partitions} partitions, and throttling makes Lambda shed pollers. ` +
          `Give ${partitions + spare}, which leaves room for replay, or false.`,
      );
    }
    if (knownConcurrency === topic.partitions) {
      warn(
        this,
        'replay-room',
        `Busy pollers would use all ${partitions} environments, and replay would be throttled. Reserve ${partitions + spare}.`,
      );
    }
  }

  private schedule(id: string, minutes: number, command: ConsumerCommand['command']): void {
    const event = RuleTargetInput.fromObject({ ...commandMark, command });
    new Rule(this, id, {
      schedule: Schedule.rate(Duration.minutes(minutes)),
      targets: [new LambdaTarget(this.target, { event, retryAttempts: 0 })],
    });
  }

  private functionAlarms(): AlarmSpec[] {
    if (!this.recovery) return this.commonAlarms();
    const inOutage = this.metric('InOutage', 'Maximum');
    const own = recoveryAlarms(this.topic, {
      inOutage,
      retrying: this.metric('RecordsRetrying'),
      recordAge: this.metric('RecordAge', 'Maximum'),
    });
    return this.commonAlarms()
      .map((spec) =>
        spec.id === 'Errors' ? { ...spec, metric: errorsOutsideOutages(spec.metric, inOutage) } : spec,
      )
      .concat(own);
  }

  private policyAlarms(): AlarmSpec[] {
    const specs: AlarmSpec[] = [];
    if (this.onFailure === 'park') {
      specs.push({
        id: 'ParkedKeys',
        description: 'Keys are parked behind failed records. Run `msk-kit dlq list`.',
        metric: this.metric('ParkedKeys', 'Maximum').with({ period: Duration.minutes(10) }),
        threshold: 1,
      });
    }
    if (this.deadLetterTopic) {
      specs.push({
        id: 'DeadLettered',
        description: 'Records went to the dead-letter topic. Run `msk-kit dlq list`.',
        metric: this.metric('RecordsDeadLettered'),
        threshold: 1,
      });
    }
    return specs;
  }
}
