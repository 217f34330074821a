import type { Position, StoredRecord } from '../../admin/index.ts';
import { messageOf } from '../../errors.ts';
import { deadlineIn } from '../../runtime/deadline.ts';
import { eventIdHeader, eventIdOf } from '../../topic/event-id.ts';
import { stringifyExactJson } from '../../topic/exact-json.ts';
import type { Topic } from '../../topic/topic.ts';
import { decodeUtf8 } from '../../topic/utf8.ts';
import { defineCommand, type Invocation, UsageError } from '../command.ts';
import { definitionFlags, findDefinition } from '../definitions.ts';
import { parsePartitions, parsePosition, partitionFlag } from '../range.ts';
import { compactJson, headersForm, readable } from '../record-text.ts';
import { safeJson, safeText } from '../terminal.ts';
import { parseDuration } from '../time.ts';
import { type AdminSession, adminFlags, withAdmin } from '../with-admin.ts';

const tailFlags = {
  from: {
    type: 'string',
    value: 'POSITION',
    description:
      'earliest, latest, an offset, an age (2h) or a time with its zone (default: latest, or earliest with --to)',
  },
  last: {
    type: 'integer',
    short: 'n',
    description: 'Start this many offsets before the end of each partition',
  },
  to: { type: 'string', value: 'POSITION', description: 'Stop before this (default: follow until Ctrl-C)' },
  idle: { type: 'string', value: 'DURATION', description: 'Stop once no record has come for this long' },
  limit: { type: 'integer', description: 'Stop after printing this many records' },
  key: { type: 'string', value: 'KEY', description: 'Only records with this key, as it is printed' },
  headers: { type: 'boolean', description: 'Print headers too; --json always does' },
  ...partitionFlag,
  ...definitionFlags,
  ...adminFlags,
} as const;

type Field = 'key' | 'value';

/** A key or value as JSON text, or as base64 where the topic's codec cannot give any. */
type Shown = { readonly json: string } | { readonly base64: string; readonly problem?: string };

const decodeTimeoutMs = 15_000;

/** JSON and text are never parsed by their codec, so that a record which fails its schema can still be seen. */
async function show(record: StoredRecord, field: Field, topic: Topic, clusterName: string): Promise<Shown> {
  const bytes = record[field];
  const codec = topic[field];
  if (bytes === null) return { json: 'null' };
  if (codec.format === 'bytes') return { base64: bytes.toString('base64') };
  if (codec.format === 'json' || codec.format === 'text') {
    const text = decodeUtf8(bytes);
    if (text === undefined) return { base64: bytes.toString('base64') };
    return { json: (codec.format === 'json' ? compactJson(text) : undefined) ?? JSON.stringify(text) };
  }
  try {
    const context = {
      topic: clusterName,
      field,
      headers: record.headers,
      deadline: deadlineIn(decodeTimeoutMs),
    };
    return { json: stringifyExactJson(await codec.decode(bytes, context)) ?? 'null' };
  } catch (error) {
    return { base64: bytes.toString('base64'), problem: messageOf(error) };
  }
}

/** An Avro or binary key cannot be typed as its bytes, so it is also matched as it is printed. */
function isShownAs(shown: Shown, typed: string): boolean {
  if (!('json' in shown)) return typed === shown.base64 || typed === `base64:${shown.base64}`;
  return shown.json === compactJson(typed) || shown.json === JSON.stringify(typed);
}

const timeOf = ({ timestamp }: StoredRecord): string | null =>
  timestamp < 0 ? null : new Date(timestamp).toJSON();

function jsonLine(record: StoredRecord, key: Shown, value: Shown): string {
  const { topic, partition, offset, timestamp } = record;
  const headers = headersForm(record.headers.filter(({ name }) => name !== eventIdHeader));
  const head = JSON.stringify({
    topic,
    partition,
    offset,
    timestamp,
    id: eventIdOf(record.headers) ?? null,
    headers,
  });
  const member = (field: Field, shown: Shown): string =>
    'json' in shown ? `"${field}":${shown.json}` : `"${field}Base64":"${shown.base64}"`;
  return safeJson(`${head.slice(0, -1)},${member('key', key)},${member('value', value)}}`);
}

function textLine(record: StoredRecord, key: Shown, value: Shown, withHeaders: boolean): string {
  const text = (shown: Shown): string => ('json' in shown ? shown.json : `base64:${shown.base64}`);
  const headers = withHeaders ? record.headers.map(({ name, value }) => `${name}=${readable(value)}`) : [];
  return [
    timeOf(record) ?? '-',
    `${record.partition}@${record.offset}`,
    text(key),
    text(value),
    ...headers,
  ].join('  ');
}

/** The end is looked up first, so that nothing written after the "Following" note can be missed. */
async function startOf(
  { admin, call }: AdminSession,
  topic: Topic,
  from: Position,
  last = 0,
): Promise<Position> {
  if (from !== 'latest') return from;
  const offsets = await admin.offsets(topic, call);
  return Object.fromEntries(
    offsets.map(({ partition, earliest, latest }) => [partition, Math.max(earliest, latest - last)]),
  );
}

function rangeOf({ flags }: Invocation<typeof tailFlags>) {
  if (flags.from && flags.last !== undefined) throw new UsageError('Give --from or --last, not both.');
  if (flags.to && flags.idle) throw new UsageError('Give --to or --idle, not both.');
  if (flags.limit === 0) throw new UsageError('--limit must be at least 1.');
  return {
    from: parsePosition(
      '--from',
      flags.from ?? (flags.to && flags.last === undefined ? 'earliest' : 'latest'),
    ),
    to: flags.to ? parsePosition('--to', flags.to) : undefined,
    follow: !flags.to,
    idleMs: flags.idle ? parseDuration('--idle', flags.idle) : undefined,
    partitions: parsePartitions(flags.partition),
  };
}

export const command = defineCommand({
  description: "Prints a topic's records. It joins no group, and commits nothing.",
  args: ['TOPIC'],
  flags: tailFlags,
  examples: [
    'tail orders',
    'tail orders --from 15m --to latest --key c-17',
    'tail orders -n 5 --to latest --json',
  ],
  run(invocation) {
    const { args, flags, output, signal } = invocation;
    const range = rangeOf(invocation);
    const wanted = flags.key === undefined ? undefined : Buffer.from(flags.key);

    return withAdmin(invocation, async (session) => {
      const topic = await findDefinition(args[0] as string, flags, output);
      const clusterName = session.cluster.options.topicPrefix + topic.name;
      const from = await startOf(session, topic, range.from, flags.last);
      if (range.follow) output.note(`Following ${topic.name}. Press Ctrl-C to stop.`);
      const records = session.admin.read(topic, {
        ...range,
        from,
        signal,
        onGap: (gap) =>
          output.note(`Offsets ${gap.from} to ${gap.to - 1} of partition ${gap.partition} have expired.`),
      });
      let [read, printed, lastProblem] = [0, 0, ''];
      try {
        for await (const record of records) {
          if (wanted && ++read % 1000 === 0) output.progress(`Searched ${read} records`);
          const isSame = !wanted || record.key?.equals(wanted);
          if (!isSame && topic.key.format === 'text') continue;
          const key = await show(record, 'key', topic, clusterName);
          if (!isSame && !isShownAs(key, flags.key as string)) continue;
          const value = await show(record, 'value', topic, clusterName);
          const problem = ('problem' in key && key.problem) || ('problem' in value && value.problem);
          if (problem && problem !== lastProblem) output.note(safeText(`Showing base64. ${problem}`));
          lastProblem = problem || lastProblem;
          await output.line(
            output.json ? jsonLine(record, key, value) : textLine(record, key, value, flags.headers),
          );
          if (++printed === flags.limit || signal.aborted) break;
        }
      } catch (error) {
        // Ctrl-C, or a reader such as `head` leaving, is how a tail ends.
        if (!signal.aborted) throw error;
      }
    });
  },
});
