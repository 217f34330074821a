import { randomUUID } from 'node:crypto';
import { createReadStream, statSync } from 'node:fs';
import { addAbortSignal } from 'node:stream';
import { configError, isKitError, KitError, messageOf } from '../../errors.ts';
import { encodeRecordForm } from '../../http/encode-form.ts';
import { createRecordWriter } from '../../producer/record-writer.ts';
import type { OutgoingRecord, RecordWriter } from '../../producer/writer.ts';
import { deadlineIn } from '../../runtime/deadline.ts';
import { derivedEventId } from '../../topic/event-id.ts';
import type { Topic } from '../../topic/topic.ts';
import { defineCommand, exitCodes, type Invocation, UsageError } from '../command.ts';
import { definitionFlags, findDefinition } from '../definitions.ts';
import { readInput } from '../produce/read-records.ts';
import { atLine } from '../produce/record-splitter.ts';
import { headersForm, readable } from '../record-text.ts';
import { clusterFlags, findCluster } from '../target.ts';
import { plural, safeText } from '../terminal.ts';
import { parseDuration } from '../time.ts';

const flags = {
  'dry-run': { type: 'boolean', description: 'Check the input and print its records, with no cluster' },
  'idempotency-key': {
    type: 'string',
    value: 'TEXT',
    description: 'Derive event ids from this, so that a rerun repeats them (default: random ids)',
  },
  encoding: {
    type: 'string',
    value: 'NAME',
    description: 'Such as windows-1252 (default: UTF-8, or UTF-16 if marked)',
  },
  timeout: { type: 'string', value: 'DURATION', description: 'For each batch (default: 30s)' },
  ...definitionFlags,
  ...clusterFlags,
} as const;

interface Job extends Invocation<typeof flags> {
  /** Undefined for standard input. */
  readonly file: string | undefined;
  readonly topic: Topic;
  readonly clusterName: string;
  readonly timeoutMs: number;
}

type Batch = { readonly record: OutgoingRecord; readonly line: number }[];

const chunkBytes = 1024 * 1024;
const mostFailuresShown = 10;

/** Whether it can be read twice, which a pipe cannot. */
function isRegularFile(file: string): boolean {
  const found = statSync(file, { throwIfNoEntry: false });
  if (!found) throw configError(`There is no file ${file}.`);
  if (found.isDirectory()) throw configError(`${file} is a folder. Name a JSON or NDJSON file.`);
  return found.isFile();
}

async function* batches({ file, topic, clusterName, flags, timeoutMs, signal }: Job): AsyncGenerator<Batch> {
  const input = addAbortSignal(
    signal,
    file ? createReadStream(file, { highWaterMark: chunkBytes }) : process.stdin,
  );
  const seed = flags['idempotency-key'];
  let index = 0;
  for await (const forms of readInput(input, flags.encoding)) {
    const target = { topic, name: clusterName, deadline: deadlineIn(timeoutMs, signal) };
    const batch: Batch = [];
    try {
      for (const { form, line } of forms) {
        const id = form.id ?? (seed ? derivedEventId('produce', topic.name, seed, index) : randomUUID());
        const record = await encodeRecordForm(form, id, target).catch((error: unknown) => {
          throw atLine(error, line);
        });
        batch.push({ record, line });
        index++;
      }
    } finally {
      yield batch;
    }
  }
  if (index === 0)
    throw configError('The input holds no records. Give lines like {"key": "c-1", "value": {...}}.');
}

async function check(job: Job, print: boolean): Promise<number> {
  let count = 0;
  for await (const batch of batches(job)) {
    count += batch.length;
    job.output.progress(`Checked ${plural(count, 'record')}`);
    for (const { record } of print ? batch : []) {
      // The last header is the event id, which would differ on each run.
      const headers = headersForm(record.headers.slice(0, -1));
      const [key, value] = [record.key, record.value].map((bytes) => bytes && readable(bytes));
      await job.output.line(JSON.stringify({ key, value, headers, partition: record.partition }));
    }
  }
  return count;
}

/** Stops after the first batch with a failure, so that few records can overtake a failed one. */
async function write(job: Job, writer: RecordWriter, total: number | undefined): Promise<number> {
  const { output, signal } = job;
  const summary = { topic: job.clusterName, written: 0, failed: 0, unknown: 0, lastLine: 0 };
  const failures: { line: number; status: string; code: string; message: string }[] = [];
  let error: { code: string; message: string } | undefined;
  try {
    for await (const batch of batches(job)) {
      // Not cut short by Ctrl-C, which would leave the batch's outcome unknown.
      const outcomes = await writer.write(
        batch.map(({ record }) => record),
        deadlineIn(job.timeoutMs),
      );
      outcomes.forEach((outcome, index) => {
        const { line } = batch[index] as Batch[number];
        summary[outcome.status]++;
        summary.lastLine = line;
        if (outcome.status === 'written') return;
        failures.push({
          line,
          status: outcome.status,
          code: outcome.error.code,
          message: outcome.error.message,
        });
      });
      output.progress(
        `Wrote ${plural(summary.written, 'record')}${total ? ` of ${total.toLocaleString('en-US')}` : ''}`,
      );
      if (failures.length > 0 || signal.aborted) break;
    }
  } catch (cause) {
    if (!signal.aborted)
      error = { code: isKitError(cause) ? cause.code : 'FAILED', message: messageOf(cause) };
  }

  const stopped = error !== undefined || failures.length > 0 || signal.aborted;
  const shown = failures.filter(({ message }, index) => message !== failures[index - 1]?.message);
  for (const { line, status, message } of shown.slice(0, mostFailuresShown)) {
    output.note(safeText(`Line ${line}, ${status}: ${message}`));
  }
  if (error) output.note(safeText(`msk-kit: ${error.message}`));
  const others =
    failures.length > 0 ? ` ${summary.failed} failed, and ${summary.unknown} may have been written.` : '';
  const rest =
    stopped && summary.lastLine > 0 ? ` Nothing after the record on line ${summary.lastLine} was sent.` : '';
  output.result(
    { ...summary, failures, error },
    `Wrote ${plural(summary.written, 'record')} to ${job.clusterName}.${others}${rest}`,
  );
  return signal.aborted ? exitCodes.interrupted : stopped ? exitCodes.failed : exitCodes.ok;
}

export const command = defineCommand({
  description:
    'Writes records from FILE or standard input: NDJSON, a JSON array, or {"records": [...]}.\nA record is {"key"?, "value", "headers"?, "id"?, "partition"?, "timestamp"?}, as on the HTTP route.\nA file is checked whole before anything is written.',
  args: ['TOPIC', '[FILE]'],
  flags,
  examples: ['produce orders orders.ndjson', 'produce orders --dry-run < orders.json'],
  async run(invocation) {
    const { args, flags, output } = invocation;
    const file = args[1] === '-' ? undefined : args[1];
    if (args[1] === undefined && process.stdin.isTTY)
      throw new UsageError('Name a file, or pipe records in.');
    const rereadable = file !== undefined && isRegularFile(file);
    const timeoutMs = parseDuration('--timeout', flags.timeout ?? '30s');
    const cluster = flags['dry-run'] ? undefined : findCluster(flags, output);
    const topic = await findDefinition(args[0] as string, flags, output);
    const clusterName = (cluster?.options.topicPrefix ?? flags['topic-prefix'] ?? '') + topic.name;
    const job = { ...invocation, file, topic, clusterName, timeoutMs };
    if (!cluster) {
      output.note(`Checked ${plural(await check(job, true), 'record')}. Nothing was written.`);
      return exitCodes.ok;
    }
    const total = rereadable
      ? await check(job, false).catch((cause: unknown) => {
          const code = isKitError(cause) ? cause.code : 'INVALID_RECORD';
          throw new KitError(code, `${file}: ${messageOf(cause)} Nothing was written.`, { cause });
        })
      : undefined;
    const writer = createRecordWriter(cluster.options);
    return write(job, writer, total).finally(() => writer.close());
  },
});
