import { checkOptionNames } from '../admin/names.ts';
import type { ConsumerStatus } from '../consumer/commands.ts';
import { decodeRecord } from '../consumer/decode/decode-task.ts';
import { toWire } from '../consumer/event/wire.ts';
import type { ConsumedRecord } from '../consumer/types.ts';
import { configError, KitError, messageOf } from '../errors.ts';
import { checkSendArguments, writeEncoded } from '../producer/send-records.ts';
import type { Functions } from '../replay/consumer-client.ts';
import { createReplayHandler } from '../replay/handler.ts';
import type { LettersReport, ParkedReport, ReplayRequest } from '../replay/request.ts';
import { encodeSources } from '../replay/sources.ts';
import type { StatusReport } from '../replay/status.ts';
import { deadlineIn } from '../runtime/deadline.ts';
import type { Topic } from '../topic/topic.ts';
import { type Activity, advance } from './advance.ts';
import { type DeployedConsumer, deployConsumer } from './deployed-consumer.ts';
import { httpEvent } from './http-event.ts';
import { lambdaContext } from './lambda-context.ts';
import { memoryCloud } from './memory-cloud.ts';
import { encodeTestRecords } from './records.ts';
import { simulate } from './simulation.ts';
import type { TestPipeline, TestPipelineOptions } from './types.ts';

const httpSource = 'http';
const mostRounds = 1000;
const optionNames = {
  http: true,
  consumers: true,
  replay: true,
  topics: true,
  variables: true,
  logLevel: true,
} as const;

/** What Lambda does to an event or a reply. */
const throughJson = (value: unknown): unknown => JSON.parse(JSON.stringify(value) ?? 'null');

/**
 * Runs your real handlers on Kafka, SQS, S3 and DynamoDB in memory, with no backoff waits. Pipelines
 * share nothing, even when they run the same handlers at the same time.
 *
 * @example
 * const pipeline = createTestPipeline({ http: producer, consumers: { billing: consumer } });
 * await pipeline.post(orders, { key: 'c-1', value: order });
 * await pipeline.consume();
 */
export function createTestPipeline(options: TestPipelineOptions = {}): TestPipeline {
  checkOptionNames('createTestPipeline', options, optionNames);
  const { http, replay: replayHandler = createReplayHandler() } = options;
  const consumers = new Map<string, DeployedConsumer>();
  const functions: Functions = {
    invoke: (name, payload) =>
      consumerNamed(name)
        .invoke(JSON.parse(payload))
        .then(
          (reply) => ({ failed: false, payload: JSON.stringify(reply ?? null) }),
          (error) => ({ failed: true, payload: JSON.stringify({ errorMessage: messageOf(error) }) }),
        ),
  };
  const cloud = memoryCloud(options, functions);
  const { kafka, faults, prefix } = cloud;
  const producing = cloud.environment({}, httpSource);
  for (const topic of options.topics ?? []) kafka.logOf(topic);
  for (const [name, consumer] of Object.entries(options.consumers ?? {})) {
    if (name === httpSource)
      throw configError(`"${name}" names the HTTP producer. Give the consumer another name.`);
    consumers.set(name, deployConsumer(name, consumer, cloud));
  }

  function consumerNamed(name: string): DeployedConsumer {
    const consumer = consumers.get(name);
    if (consumer) return consumer;
    const known = [...consumers.keys()].join(', ') || 'none';
    throw configError(`The pipeline has no consumer ${JSON.stringify(name)}. It has: ${known}.`);
  }

  const chosen = (name: string | undefined) =>
    name === undefined ? [...consumers.values()] : [consumerNamed(name)];

  async function replay(request: ReplayRequest = {}): Promise<unknown> {
    // A source needs a topic, even in a pipeline that has none yet.
    const topics = kafka.topicNames().length > 0 ? kafka.topicNames() : ['none'];
    const own = { name: httpSource, queueUrl: httpSource, bucket: httpSource, topics };
    const REPLAY_SOURCES = encodeSources([own, ...chosen(undefined).map(({ source }) => source)]);
    const context = lambdaContext({ functionName: 'replay', timeoutMs: 900_000 });
    const environment = cloud.environment({ REPLAY_SOURCES });
    return throughJson(await simulate(environment, () => replayHandler(request as never, context)));
  }

  async function inspect<Report extends LettersReport | ParkedReport | StatusReport>(
    request: ReplayRequest,
  ): Promise<Report> {
    const report = (await faults.spare(() => replay(request))) as Report;
    if (report.problems[0]) throw new KitError('REPLAY_FAILED', report.problems[0].message);
    return report;
  }

  /** Gives what the invocations threw. */
  async function deliver(targets: readonly DeployedConsumer[]): Promise<unknown[]> {
    const errors: unknown[] = [];
    for (let round = 0, moved = true; moved; round++) {
      if (round === mostRounds) {
        throw configError(
          `The consumers were still busy after ${mostRounds} rounds. Look for events that they publish in a loop.`,
        );
      }
      moved = false;
      for (const consumer of targets) moved = (await consumer.deliver(errors)) || moved;
    }
    return errors;
  }

  const activity: Activity = {
    deliver: async () => void (await deliver(chosen(undefined))),
    nextRedelivery: () => Math.min(...chosen(undefined).map((consumer) => consumer.nextRedelivery())),
    async tick() {
      if (cloud.queues.bodies(httpSource).length > 0)
        await replay({ action: 'replay', source: httpSource }).catch(() => {});
      for (const consumer of chosen(undefined)) await consumer.tick();
    },
  };

  /** A group has each partition in one invocation at a time. */
  let consuming: Promise<unknown> = Promise.resolve();
  function inTurn(work: () => Promise<void>): Promise<void> {
    const turn = consuming.then(work);
    consuming = turn.catch(() => undefined);
    return turn;
  }

  return {
    async post(topic, body, eventOptions) {
      if (!http)
        throw configError('The pipeline has no HTTP producer. Give its handler as the "http" option.');
      if (typeof topic !== 'string') kafka.logOf(topic);
      const event = httpEvent(topic, body, eventOptions);
      const reply = await simulate(producing, () =>
        http(event as never, lambdaContext({ functionName: httpSource })),
      );
      const {
        statusCode,
        headers = {},
        body: text,
      } = reply as { statusCode: number; headers?: Record<string, string>; body?: string };
      return { status: statusCode, headers, body: JSON.parse(text || '{}') };
    },
    send: (topic, records) =>
      simulate(producing, async () => {
        checkSendArguments(topic, records);
        kafka.logOf(topic);
        const encoded = await encodeTestRecords(topic, prefix + topic.name, records);
        return writeEncoded(kafka.writer, topic, encoded, deadlineIn(30_000));
      }),
    run: (work) => simulate(producing, work),
    consume: (name) =>
      inTurn(async () => {
        for (const consumer of chosen(name)) consumer.redeliverNow();
        const errors = await deliver(chosen(name));
        if (errors.length > 0) throw errors[0];
      }),
    advance: (ms) => inTurn(() => advance(cloud.clock, ms, activity)),
    now: () => Date.now() + cloud.clock.aheadMs,
    invoke: async (name, event) => consumerNamed(name).invoke(throughJson(event)),
    replay: replay as TestPipeline['replay'],
    records: <T extends Topic>(topic: T) =>
      simulate(producing, async () => {
        const records: ConsumedRecord[] = [];
        for (const stored of kafka.logOf(topic).written) {
          records.push(await decodeRecord(toWire(stored), topic, deadlineIn(30_000)));
        }
        return records as ConsumedRecord<T>[];
      }),
    deadLetters: async (source) => (await inspect<LettersReport>({ action: 'list', source })).letters,
    parkedKeys: async (source) => (await inspect<ParkedReport>({ action: 'parked', source })).keys,
    async status(name) {
      const { sources } = await inspect<StatusReport>({
        action: 'status',
        source: consumerNamed(name).source.name,
      });
      return sources[0]?.consumer as ConsumerStatus;
    },
    lag: (name) => chosen(name).reduce((sum, consumer) => sum + consumer.lag(), 0),
    fail: faults.inject,
    restore: faults.restore,
    expireLetters() {
      for (const name of [httpSource, ...consumers.keys()]) cloud.queues.expire(name);
    },
  };
}
