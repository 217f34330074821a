import { type LetterError, letterError } from '../dead-letter/letter.ts';
import { type ErrorCode, isKitError, KitError, messageOf } from '../errors.ts';
import { kitLogger } from '../runtime/telemetry.ts';

/** Throw it from a handler when another try cannot help. The record goes straight to the failure policy. */
export class PermanentError extends KitError {
  override name = 'PermanentError';

  constructor(message: string, options: { readonly cause?: unknown } = {}) {
    super('PERMANENT_FAILURE', message, options);
  }
}

/**
 * Throw it from a handler when a dependency is down. The record is not blamed, under any policy: it stays in Kafka,
 * and comes again. With `recovery` it also opens the breaker at once.
 */
export class OutageError extends KitError {
  override name = 'OutageError';

  constructor(message: string, options: { readonly cause?: unknown } = {}) {
    super('OUTAGE', message, { cause: options.cause, retriable: true });
  }
}

const mostCauses = 8;

/** The `OutageError` that `error` is, or wraps. */
export function outageIn(error: unknown, depth = 0): KitError | undefined {
  if (isKitError(error) && error.code === 'OUTAGE') return error;
  return error instanceof Error && depth < mostCauses ? outageIn(error.cause, depth + 1) : undefined;
}

export const hasCode = (error: unknown, ...codes: ErrorCode[]): boolean =>
  isKitError(error) && codes.includes(error.code);

const signInCodes = ['CREDENTIALS_FAILED', 'AUTHENTICATION_FAILED', 'AUTHORIZATION_FAILED'] as const;

/** Whether a codec's error would have hit any record, however good. */
export const blamesNoRecord = (error: unknown): error is KitError =>
  isKitError(error) &&
  (error.retriable || hasCode(error, 'INVALID_CONFIG', 'MISSING_DEPENDENCY', ...signInCodes));

export function timeoutError(timeoutMs: number): KitError {
  return new KitError(
    'HANDLER_TIMEOUT',
    `The handler did not finish within ${Math.round(timeoutMs)} ms. If it needs longer, raise timeoutMs or the function's timeout.`,
  );
}

const ranOut =
  "The invocation ran out of time. If this is frequent, lower the batch size, or raise concurrency or the function's timeout.";

export const outOfTimeError = (message = ranOut): KitError =>
  new KitError('BATCH_INCOMPLETE', message, { retriable: true });

export function tooSlowError(): KitError {
  return new KitError(
    'BATCH_INCOMPLETE',
    'The batch was too slow for one invocation, and its progress had nowhere to be kept. Replay this record, and set DEAD_LETTER_BUCKET so that such a batch is resumed instead.',
  );
}

export function crashError(): KitError {
  return new KitError(
    'HANDLER_CRASHED',
    "The process died more than once while this record ran alone. Look in the function's log for an unhandled rejection or a lack of memory.",
  );
}

/** `fix` is a whole sentence. */
export function storeError(store: string, cause: unknown, fix: string): KitError {
  if (isKitError(cause) && cause.code !== 'DEADLINE_EXCEEDED') return cause;
  const reason = messageOf(cause).replace(/\.$/, '');
  return new KitError('STORE_FAILED', `${store} failed: ${reason}. ${fix}`, { cause, retriable: true });
}

/** Anything that the kit's own steps throw, as a `KitError`. */
export const asKitError = (error: unknown): KitError =>
  isKitError(error)
    ? error
    : new KitError('STORE_FAILED', messageOf(error), { cause: error, retriable: true });

/** Cut short, because every batch reads the state that holds it. */
export function briefError(thrown: unknown): LetterError {
  const { name, code, message } = letterError(thrown);
  return { name, code, message: message.slice(0, 200) };
}

/** An error's other properties often hold a request or a payload, and so may its causes, so a log line has neither. */
export function loggable(error: unknown): object {
  const { name, code, message } = letterError(error);
  return { name, code, message, stack: error instanceof Error ? error.stack?.slice(0, 4000) : undefined };
}

/** For `catch`, where a failure changes no outcome. */
export function warnOf(message: string, keys?: object): (error: unknown) => undefined {
  return (error) => void kitLogger().warn(message, { ...keys, error: loggable(error) });
}
