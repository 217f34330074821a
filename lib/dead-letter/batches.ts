import { isKitError, KitError, messageOf } from '../errors.ts';
import { atMost, backoffMs, type Deadline, pause, remainingMs } from '../runtime/deadline.ts';
import { defineService } from '../runtime/environment.ts';
import type { BatchReply } from './storage.ts';

const mostAttempts = 5;

/** A request that hangs is abandoned after this long, so that the next can use a new connection. */
const requestTimeoutMs = 10_000;

/** A simulation retries without waiting. */
export const storagePauseService = defineService<typeof pause>('storagePause');

/** Splits `items` in order into runs of at most `maxCount` items and `maxSize`. An item larger than that is alone. */
export function* chunks<T>(
  items: Iterable<T>,
  maxCount: number,
  maxSize = Number.POSITIVE_INFINITY,
  sizeOf: (item: T) => number = () => 0,
): Generator<T[]> {
  let chunk: T[] = [];
  let size = 0;
  for (const item of items) {
    const itemSize = sizeOf(item);
    if (chunk.length === maxCount || (chunk.length > 0 && size + itemSize > maxSize)) {
      yield chunk;
      chunk = [];
      size = 0;
    }
    chunk.push(item);
    size += itemSize;
  }
  if (chunk.length > 0) yield chunk;
}

/** Runs `work` on each item, `width` at a time, taking items only as they are needed. Rejects once all work has ended. */
export async function inParallel<T>(
  items: Iterable<T>,
  width: number,
  work: (item: T) => Promise<unknown>,
): Promise<void> {
  const iterator = items[Symbol.iterator]();
  const worker = async (): Promise<void> => {
    for (let next = iterator.next(); !next.done; next = iterator.next()) await work(next.value);
  };
  const length = Array.isArray(items) ? Math.min(width, items.length) : width;
  if (length === 1) return worker();
  for (const result of await Promise.allSettled(Array.from({ length }, worker))) {
    if (result.status === 'rejected') throw result.reason;
  }
}

/** What was tried, for an error that names the missing permission. */
export interface StorageAction {
  /** Such as `sqs:SendMessage`. */
  readonly action: string;
  readonly resource: string;
}

export function storageError(cause: unknown, { action, resource }: StorageAction): KitError {
  const { name = '', $metadata } = (cause ?? {}) as {
    name?: string;
    $metadata?: { httpStatusCode?: number };
  };
  const status = $metadata?.httpStatusCode ?? 500;
  const retriable = isKitError(cause)
    ? cause.retriable
    : status >= 500 || status === 429 || /throttl|timeout/i.test(name);
  const fix = retriable
    ? 'Check that the function has a route to the service, such as a VPC endpoint.'
    : `Check that it exists and that the function's role is allowed ${action} on it.`;
  const reason = messageOf(cause).replace(/\.$/, '');
  return new KitError('DEAD_LETTER_FAILED', `${action} on ${resource} failed: ${reason}. ${fix}`, {
    cause,
    retriable,
  });
}

/** Sends one batch, then again just the entries that may yet succeed. Gives each entry's error, if any. Never rejects. */
export async function sendWithRetries<T>(
  entries: readonly T[],
  target: StorageAction,
  deadline: Deadline,
  request: (entries: T[], deadline: Deadline) => Promise<BatchReply>,
): Promise<(KitError | undefined)[]> {
  const errors = new Array<KitError | undefined>(entries.length).fill(undefined);
  let open = entries.map((entry, index) => ({ entry, index }));
  for (let attempt = 1; ; attempt++) {
    try {
      const batch = open.map(({ entry }) => entry);
      const reply = await request(batch, atMost(deadline, requestTimeoutMs));
      open.forEach(({ index }, position) => {
        const failure = reply[position];
        const message = `${target.action} on ${target.resource} refused an entry with ${failure?.code}.`;
        errors[index] =
          failure &&
          new KitError('DEAD_LETTER_FAILED', message, { cause: failure, retriable: failure.retriable });
      });
    } catch (cause) {
      const error = storageError(cause, target);
      for (const { index } of open) errors[index] = error;
    }
    open = open.filter(({ index }) => errors[index]?.retriable);
    if (open.length === 0 || attempt === mostAttempts) return errors;
    await (storagePauseService.substitute() ?? pause)(backoffMs(attempt, 50, 1000), deadline);
    if (remainingMs(deadline) === 0) return errors;
  }
}

/** One request with the same retries. Rejects with a `KitError`. */
export async function callWithRetries<T>(
  target: StorageAction,
  deadline: Deadline,
  request: (deadline: Deadline) => Promise<T>,
): Promise<T> {
  let result: T | undefined;
  const [error] = await sendWithRetries([0], target, deadline, async (_, attemptDeadline) => {
    result = await request(attemptDeadline);
    return [undefined];
  });
  if (error) throw error;
  return result as T;
}
