import { closedError } from '../kafka/link.ts';
import {
  atMost,
  type Deadline,
  deadlineIn,
  invocationDeadline,
  type LambdaContext,
  within,
} from '../runtime/deadline.ts';
import { perEnvironment, prefixed, variable } from '../runtime/environment.ts';
import { addMetric, flushMetrics } from '../runtime/telemetry.ts';
import type { SendSpan, TraceCarrier } from '../runtime/tracing.ts';
import { andThen, type MaybePromise } from '../topic/codec.ts';
import type { Topic } from '../topic/topic.ts';
import { type Draft, toSent } from './draft.ts';
import { draftRecords, type EncodedRecords, type ProducerRecord } from './encode-records.ts';
import { checkPositive, type ProducerOptions } from './options.ts';
import { createRecordWriter } from './record-writer.ts';
import { SendError, type SendResult } from './send-error.ts';
import { checkSendArguments, writeEncoded } from './send-records.ts';
import { traceHeaders } from './trace-headers.ts';

/** The earliest of these ends the send. */
export interface SendOptions {
  /** The send ends 500 ms before the invocation does, or after three quarters of a short one. */
  readonly context?: LambdaContext | undefined;
  readonly signal?: AbortSignal | undefined;
  /** Default: none with a `context`, else 30,000. */
  readonly timeoutMs?: number | undefined;
  /** Incoming headers whose W3C trace context, baggage or X-Ray trace the records carry on. Default: the invocation's X-Ray trace. */
  readonly trace?: TraceCarrier | undefined;
}

export interface Producer {
  /**
   * Resolves to one result for each record, in input order. Unless all were written, it rejects with a
   * `SendError` that has every record's outcome. If a record cannot be encoded, none is sent.
   */
  send<T extends Topic>(
    topic: T,
    records: readonly ProducerRecord<NoInfer<T>>[],
    options?: SendOptions,
  ): Promise<SendResult[]>;
  /** Waits for the sends under way, then ends the connections. Later sends fail. A Lambda function need not call it. */
  close(): Promise<void>;
}

const defaultTimeoutMs = 30_000;
const invocationMarginMs = 500;

function deadlineOf({ context, signal, timeoutMs }: SendOptions): Deadline {
  if (timeoutMs !== 0) checkPositive('timeoutMs', timeoutMs);
  if (!context) return deadlineIn(timeoutMs ?? defaultTimeoutMs, signal);
  return atMost(invocationDeadline(context, invocationMarginMs, signal), timeoutMs ?? Infinity);
}

/** Holds a send in `sends` until it has settled, and then ends its span and counts its failures. */
function track(sends: Set<unknown>, result: Promise<SendResult[]>, span?: SendSpan): Promise<SendResult[]> {
  if (span) {
    result.then(span.end, (error) => span.end([{ error: error instanceof SendError ? error.cause : error }]));
  }
  sends.add(result);
  return result.then(
    (results) => {
      forget(sends, result);
      return results;
    },
    (error: unknown) => {
      if (error instanceof SendError) {
        addMetric('RecordsFailed', error.outcomes.filter(({ status }) => status !== 'written').length);
      }
      forget(sends, result);
      throw error;
    },
  );
}

function forget(sends: Set<unknown>, result: unknown): void {
  sends.delete(result);
  if (sends.size === 0) flushMetrics();
}

/** Create it once, at module scope. It reads its variables and connects on the first send. */
export function createProducer(options: ProducerOptions = {}): Producer {
  const writer = createRecordWriter(options);
  const state = perEnvironment(() => ({
    prefix: options.topicPrefix ?? variable('KAFKA_TOPIC_PREFIX') ?? '',
    sends: new Set<Promise<unknown>>(),
    /** By topic: settles when the latest send that had to wait for a codec has reached the writer. */
    turns: new Map<string, Promise<unknown>>(),
    closed: false,
  }));

  /** A send whose codec is quick must not overtake an earlier one whose codec is still waiting. */
  function writeInTurn(topic: Topic, encoding: MaybePromise<EncodedRecords<Draft>>, deadline: Deadline) {
    const { turns } = state();
    const before = turns.get(topic.name);
    if (!before && !(encoding instanceof Promise)) return writeEncoded(writer, topic, encoding, deadline);
    // Past the deadline the writer refuses the records, so giving up the wait cannot reorder them.
    const mayStart = within(deadline, 'waiting for an earlier send', async () => before).then(
      () => deadline,
      () => ({ ...deadline, at: 0 }),
    );
    const started = Promise.all([encoding, mayStart]).then(([encoded, left]) => ({
      result: writeEncoded(writer, topic, encoded, left),
    }));
    const turn = Promise.allSettled([before, started]).then(() => {
      if (turns.get(topic.name) === turn) turns.delete(topic.name);
    });
    turns.set(topic.name, turn);
    return started.then(({ result }) => result);
  }

  function deliver(
    topic: Topic,
    records: readonly ProducerRecord[],
    sendOptions: SendOptions,
    span?: SendSpan,
  ): Promise<SendResult[]> {
    const { prefix, closed } = state();
    const deadline = deadlineOf(sendOptions);
    const trace = traceHeaders(span?.carrier ?? sendOptions.trace, records.length);
    const drafts = draftRecords(topic, records, { name: prefixed(topic.name, prefix), deadline, trace });
    const encoding = span
      ? andThen(drafts, (encoded) => {
          span.encoded(encoded.records.map(toSent));
          return encoded;
        })
      : drafts;
    if (!closed || records.length === 0) return writeInTurn(topic, encoding, deadline);
    return Promise.resolve(encoding).then(({ ids }) => {
      const error = closedError();
      throw new SendError(
        topic.name,
        ids.map((id) => ({ id, status: 'failed', error })),
      );
    });
  }

  return {
    send(topic, records, sendOptions = {}) {
      const { sends, prefix } = state();
      let span: SendSpan | undefined;
      let result: Promise<SendResult[]>;
      // Not an async function, since thousands of sends may wait at once, and each would hold its frame.
      try {
        checkSendArguments(topic, records);
        span = options.tracing?.startSend({
          topic: prefixed(topic.name, prefix),
          carrier: sendOptions.trace,
        });
        result = deliver(topic, records, sendOptions, span);
      } catch (error) {
        result = Promise.reject(error);
      }
      return track(sends, result, span);
    },
    async close() {
      const current = state();
      current.closed = true;
      await Promise.allSettled(current.sends);
      await writer.close();
    },
  };
}
