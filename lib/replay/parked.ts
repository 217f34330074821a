import type { ListParkedReply, ParkedKeyReply } from '../consumer/commands.ts';
import { messageOf } from '../errors.ts';
import { type Deadline, remainingMs } from '../runtime/deadline.ts';
import { askConsumer } from './consumer-client.ts';
import { requestError } from './parse-request.ts';
import type {
  ParkedKeyReport,
  ParkedKeyRequest,
  ParkedKeySummary,
  ParkedReport,
  SourceProblem,
} from './request.ts';
import type { ReplaySource } from './sources.ts';
import { describeKey } from './tally.ts';

const mostKeys = 1000;

/** The consumer answers early enough for its reply to get back. */
const budgetWithin = (deadline: Deadline): number => remainingMs(deadline) * 0.9;

export async function listParked(
  sources: readonly ReplaySource[],
  deadline: Deadline,
): Promise<ParkedReport> {
  const keys: ParkedKeySummary[] = [];
  const problems: SourceProblem[] = [];
  let truncated = false;
  for (const source of sources.filter(({ functionName }) => functionName)) {
    try {
      const command = { command: 'list-parked', limit: mostKeys, budgetMs: budgetWithin(deadline) } as const;
      const reply = await askConsumer<ListParkedReply>(source, command, deadline);
      const room = mostKeys - keys.length;
      truncated ||= reply.truncated || reply.keys.length > room;
      for (const { key, error, ...rest } of reply.keys.slice(0, room)) {
        const keyBytes = key === null ? null : Buffer.from(key, 'base64');
        const shortError = { ...error, message: error.message.slice(0, 300) };
        keys.push({ source: source.name, ...rest, ...describeKey(keyBytes), error: shortError });
      }
    } catch (error) {
      problems.push({ source: source.name, message: messageOf(error) });
    }
  }
  return { action: 'parked', keys, truncated, problems };
}

export async function resolveParkedKey(
  source: ReplaySource,
  { action, id }: ParkedKeyRequest,
  deadline: Deadline,
): Promise<ParkedKeyReport> {
  if (!source.functionName) {
    throw requestError(`Source "${source.name}" is a producer, so it has no parked keys. Name a consumer.`);
  }
  const command = { command: action, id, budgetMs: budgetWithin(deadline) };
  const { status, error } = await askConsumer<ParkedKeyReply>(source, command, deadline);
  return { action, status, error };
}
