import type { ConsumerStatus, RecordPlace } from '../consumer/commands.ts';
import { queues } from '../dead-letter/aws-storage.ts';
import { callWithRetries } from '../dead-letter/batches.ts';
import { messageOf } from '../errors.ts';
import { atMost, type Deadline } from '../runtime/deadline.ts';
import { askConsumer, budgetWithin } from './consumer-client.ts';
import { requestError } from './parse-request.ts';
import type { LocateRequest, SkipRequest, SourceProblem } from './request.ts';
import type { ReplaySource } from './sources.ts';

export interface SourceStatus {
  readonly source: string;
  readonly kind: 'producer' | 'consumer';
  /** Messages in its queue, hidden ones included. Approximate, as SQS's counts are. A dead-letter topic is not counted. */
  readonly letters: number;
  /** A schedule writes its letters to Kafka, so they need no person. */
  readonly drained?: boolean | undefined;
  /** Absent for a producer, and for a consumer that did not answer. */
  readonly consumer?: ConsumerStatus | undefined;
}

export interface StatusReport {
  readonly action: 'status';
  readonly sources: readonly SourceStatus[];
  readonly problems: readonly SourceProblem[];
}

export interface SkipReport {
  readonly action: 'skip';
  /** `asked`: the partition's next delivery writes the letter. `not-blocked`: it does not wait at that record. */
  readonly status: 'asked' | 'not-blocked';
}

export interface LocateReport extends RecordPlace {
  readonly action: 'locate';
}

/** One store that hangs must not keep the others from being reported. */
const patienceMs = 20_000;

export async function reportStatus(sources: readonly ReplaySource[], until: Deadline): Promise<StatusReport> {
  const deadline = atMost(until, patienceMs);
  const problems: SourceProblem[] = [];
  async function statusOf(source: ReplaySource): Promise<SourceStatus> {
    const { name, queueUrl, functionName, drained } = source;
    const note = (error: unknown): undefined =>
      void problems.push({ source: name, message: messageOf(error) });
    const command = { command: 'status', budgetMs: budgetWithin(deadline) } as const;
    const [depth, reply] = await Promise.all([
      queueUrl ? depthOf(queueUrl, deadline).catch(note) : undefined,
      functionName ? askConsumer(source, command, deadline).catch(note) : undefined,
    ]);
    const kind = functionName ? 'consumer' : 'producer';
    return { source: name, kind, letters: depth ?? 0, drained, consumer: reply?.status };
  }
  return { action: 'status', sources: await Promise.all(sources.map(statusOf)), problems };
}

async function depthOf(queueUrl: string, deadline: Deadline): Promise<number> {
  const action = { action: 'sqs:GetQueueAttributes', resource: queueUrl };
  const { visible, hidden } = await callWithRetries(action, deadline, (attempt) =>
    queues().depth(queueUrl, attempt),
  );
  return visible + hidden;
}

export async function skip(
  source: ReplaySource,
  { partition, offset }: SkipRequest,
  deadline: Deadline,
): Promise<SkipReport> {
  const command = { command: 'skip', partition, offset, budgetMs: budgetWithin(deadline) } as const;
  const { asked } = await askConsumer(consumerOnly(source), command, deadline);
  return { action: 'skip', status: asked ? 'asked' : 'not-blocked' };
}

export async function locate(
  source: ReplaySource,
  request: LocateRequest,
  deadline: Deadline,
): Promise<LocateReport> {
  const { partition, offset, keyBase64: key } = request;
  const command = { command: 'locate', partition, offset, key, budgetMs: budgetWithin(deadline) } as const;
  const { found } = await askConsumer(consumerOnly(source), command, deadline);
  return { action: 'locate', ...found };
}

function consumerOnly(source: ReplaySource): ReplaySource {
  if (source.functionName) return source;
  throw requestError(`Source "${source.name}" is a producer, so it has no partitions. Name a consumer.`);
}
