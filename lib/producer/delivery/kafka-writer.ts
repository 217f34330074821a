import { setMaxListeners } from 'node:events';
import { resolveConnection } from '../../auth/connection-options.ts';
import { KitError } from '../../errors.ts';
import { createCluster } from '../../kafka/cluster.ts';
import { closedError } from '../../kafka/link.ts';
import { contentSizes } from '../../kafka/record-batch.ts';
import { expiryError, unneeded } from '../../kafka/retry.ts';
import { type Deadline, onExpiry, remainingMs } from '../../runtime/deadline.ts';
import { addMetric, callHook } from '../../runtime/telemetry.ts';
import { topicNameProblem } from '../../topic/names.ts';
import type { Draft, DraftWriter } from '../draft.ts';
import { deliverySettings, type ProducerOptions } from '../options.ts';
import { placementProblem } from '../record-checks.ts';
import type { WriteOutcome } from '../writer.ts';
import { createDispatcher } from './dispatcher.ts';
import { createIdentities } from './identity.ts';
import { endRun } from './lane.ts';
import { type SizeLimit, sizeError, sizeLimitFor } from './record-size.ts';
import { createRouter } from './router.ts';
import { settle, settleAll } from './send.ts';
import type { Send } from './state.ts';

/** Reads the variables at once, and connects on the first write. */
export function createKafkaWriter(options: ProducerOptions): DraftWriter {
  const settings = deliverySettings(options);
  const { hooks } = settings;
  const cluster = createCluster(resolveConnection(options, { onTokenRefresh: hooks.onTokenRefresh }), {
    ...settings,
    onConnect: hooks.onConnect,
    // With no acknowledgements, hanging up is the broker's only way to say that it no longer leads.
    onLost: () => router.distrustMetadata(),
  });
  const sizeLimit = sizeLimitFor(cluster.settings.brokers, settings.compression);
  let background: AbortController | undefined;
  const context = { cluster, settings, signal: backgroundSignal };
  const identities = createIdentities(cluster);
  const dispatcher = createDispatcher(context, identities, {
    onExpired: expire,
    onVanished: (lane) => router.reroute(lane),
  });
  const router = createRouter(context, identities, dispatcher.schedule);

  const unsettled = new Set<Promise<unknown>>();
  /** Sends that wait for room in the buffer, with their sizes. */
  const held = new Map<Send, number>();
  let bufferedBytes = 0;
  let sends = 0;
  let admitting = false;
  let closed = false;

  function backgroundSignal(): AbortSignal {
    if (!background) {
      background = new AbortController();
      setMaxListeners(0, background.signal);
    }
    return background.signal;
  }

  function admit(): void {
    for (const [send, size] of held) {
      if (bufferedBytes > 0 && bufferedBytes + size > settings.maxBufferedBytes) return;
      held.delete(send);
      bufferedBytes += size;
      router.route(send);
    }
  }

  /** Once for all the sends that one answer settles. */
  function admitSoon(): void {
    if (admitting) return;
    admitting = true;
    queueMicrotask(() => {
      admitting = false;
      admit();
    });
  }

  function expire(send: Send): void {
    const { deadline, records } = send;
    const throttle = cluster.throttle(send.startedAt);
    /** A throttle that still lasts is newer than any error. */
    const causeAfter = (last: KitError | undefined): KitError | undefined =>
      cluster.throttle(Date.now()) ?? last ?? throttle;
    for (const run of send.runs) {
      const { lane } = run;
      if (!lane.runs.has(run)) continue;
      endRun(
        run,
        expiryError(
          deadline,
          `writing to partition ${lane.partition} of "${lane.topic.name}"`,
          causeAfter(lane.lastError),
        ),
      );
    }
    if (send.open > 0) {
      const error =
        held.has(send) && !deadline.signal?.aborted
          ? bufferFullError(settings.maxBufferedBytes, throttle)
          : expiryError(deadline, 'waiting to write to Kafka', causeAfter(router.withdraw(send)));
      settleAll(send, records.keys(), { status: 'failed', error });
    }
    for (const { lane } of send.runs) dispatcher.review(lane);
  }

  function report({ outcomes, sizes, startedAt }: Send): void {
    const event = { written: 0, failed: 0, unknown: 0, bytes: 0, durationMs: Date.now() - startedAt };
    outcomes.forEach((outcome, index) => {
      const { status } = outcome as WriteOutcome;
      event[status]++;
      if (status === 'written') event.bytes += sizes[index] as number;
    });
    addMetric('RecordsWritten', event.written);
    addMetric('BytesWritten', event.bytes);
    addMetric('SendLatency', event.durationMs);
    callHook(hooks.onSend, event);
  }

  /** Runs after the last outcome, outside the loop that gave it. */
  function release(send: Send, size: number, result: Promise<unknown>): WriteOutcome[] {
    unsettled.delete(result);
    bufferedBytes -= size;
    if (held.size > 0) admitSoon();
    if (unsettled.size === 0) {
      background?.abort(unneeded);
      background = undefined;
    }
    report(send);
    return send.outcomes as WriteOutcome[];
  }

  function write(records: readonly Draft[], deadline: Deadline): Promise<WriteOutcome[]> {
    if (closed || records.length === 0) {
      const error = closedError();
      return Promise.resolve(records.map(() => ({ status: 'failed', error })));
    }
    const sizes = contentSizes(records);
    const size = sizes.reduce((sum, each) => sum + each, 0);
    let finish: (admittedBytes: number) => void;
    const result: Promise<WriteOutcome[]> = new Promise<number>((resolve) => {
      finish = resolve;
    }).then((admittedBytes) => release(send, admittedBytes, result));
    const cancelTimer = onExpiry(deadline, () => expire(send));
    const send: Send = {
      records,
      sizes,
      outcomes: new Array(records.length),
      deadline,
      startedAt: Date.now(),
      order: sends++,
      runs: [],
      open: records.length,
      finish() {
        cancelTimer();
        finish(held.delete(send) ? 0 : size);
      },
    };
    unsettled.add(result);
    held.set(send, size);
    refuseMalformed(send, sizeLimit);
    if (remainingMs(deadline) > 0) admit();
    else
      settleAll(send, records.keys(), {
        status: 'failed',
        error: expiryError(deadline, 'starting to write', undefined),
      });
    return result;
  }

  return {
    write,
    async close() {
      closed = true;
      await Promise.all(unsettled);
      cluster.close();
    },
  };
}

/** Records can come from a queue, and a malformed one must not reach a batch that it shares with others. */
function refuseMalformed(send: Send, limit: SizeLimit): void {
  let checkedTopic: string | undefined;
  send.records.forEach((record, index) => {
    const size = send.sizes[index] as number;
    const nameProblem = record.topic === checkedTopic ? undefined : topicNameProblem(record.topic);
    if (!nameProblem) checkedTopic = record.topic;
    const problem = nameProblem ? `The topic name is not valid: ${nameProblem}.` : placementProblem(record);
    if (problem) settle(send, index, { status: 'failed', error: new KitError('INVALID_RECORD', problem) });
    else {
      const error = sizeError(record, size, limit);
      if (error) settle(send, index, { status: 'failed', error });
    }
  });
}

function bufferFullError(maxBufferedBytes: number, throttle: KitError | undefined): KitError {
  const fix = throttle?.message ?? 'Await sends before starting more, or raise maxBufferedBytes.';
  return new KitError(
    'BUFFER_FULL',
    `Earlier sends filled the buffer of ${maxBufferedBytes} bytes until this one's deadline. ${fix}`,
    { cause: throttle, retriable: true },
  );
}
