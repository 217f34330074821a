import type { ParkedKey } from '../consumer/commands.ts';
import { cutText } from '../dead-letter/letter-error.ts';
import { messageOf } from '../errors.ts';
import type { Deadline } from '../runtime/deadline.ts';
import { askConsumer, budgetWithin, wasAtWork } from './consumer-client.ts';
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

export async function listParked(
  sources: readonly ReplaySource[],
  deadline: Deadline,
): Promise<ParkedReport> {
  const keys: ParkedKeySummary[] = [];
  const records: ParkedKeySummary[] = [];
  const problems: SourceProblem[] = [];
  let truncated = false;
  for (const source of sources.filter(({ functionName }) => functionName)) {
    try {
      const command = { command: 'list-parked', limit: mostKeys, budgetMs: budgetWithin(deadline) } as const;
      const reply = await askConsumer(source, command, deadline);
      truncated ||= reply.truncated;
      keys.push(...reply.keys.map((key) => summarize(source, key)));
      records.push(...(reply.records ?? []).map((record) => summarize(source, record)));
    } catch (error) {
      problems.push({ source: source.name, message: messageOf(error) });
    }
  }
  return {
    action: 'parked',
    keys: keys.slice(0, mostKeys),
    ...(records.length > 0 && { records: records.slice(0, mostKeys) }),
    truncated: truncated || Math.max(keys.length, records.length) > mostKeys,
    problems,
  };
}

function summarize({ name }: ReplaySource, { key, error, ...rest }: ParkedKey): ParkedKeySummary {
  const keyBytes = key === null ? null : Buffer.from(key, 'base64');
  return {
    source: name,
    ...rest,
    ...describeKey(keyBytes),
    error: { ...error, message: cutText(error.message, 300) },
  };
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
  const askedAt = Date.now();
  const { status, error, drained } = await askConsumer(source, command, deadline);
  // Callers repeat an unfinished drain, and one that got nowhere would be repeated for ever.
  const gotNowhere = drained === undefined ? !wasAtWork(error, askedAt) : drained === 0;
  return { action, status: status === 'unfinished' && gotNowhere ? 'failed' : status, error };
}
