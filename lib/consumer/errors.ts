import { type ErrorCode, isKitError, KitError, messageOf } from '../errors.ts';

/** Throw it from a handler when another try cannot help. The record goes straight to the failure policy. */
export class PermanentError extends KitError {
  override name = 'PermanentError';

  constructor(message: string, options: { readonly cause?: unknown } = {}) {
    super('PERMANENT_FAILURE', message, options);
  }
}

const permanentCodes: readonly ErrorCode[] = [
  'PERMANENT_FAILURE',
  'DECODE_FAILED',
  'VALIDATION_FAILED',
  'HANDLER_TIMEOUT',
];

export const isPermanent = (error: unknown): boolean =>
  isKitError(error) && permanentCodes.includes(error.code);

const setupCodes: readonly ErrorCode[] = [
  'INVALID_CONFIG',
  'MISSING_DEPENDENCY',
  'CREDENTIALS_FAILED',
  'AUTHENTICATION_FAILED',
  'AUTHORIZATION_FAILED',
];

/** Whether a codec's error would have hit any record, however good. */
export function isOutage(error: unknown): error is KitError {
  return isKitError(error) && (error.retriable || setupCodes.includes(error.code));
}

export function timeoutError(timeoutMs: number, cause?: unknown): KitError {
  return new KitError(
    'HANDLER_TIMEOUT',
    `The handler did not finish within ${Math.round(timeoutMs)} ms. If it needs longer, raise timeoutMs or the function's timeout.`,
    { cause },
  );
}

export function outOfTimeError(): KitError {
  return new KitError(
    'BATCH_INCOMPLETE',
    "The invocation ran out of time. If this is frequent, lower the batch size, or raise concurrency or the function's timeout.",
    { retriable: true },
  );
}

export function tooSlowError(): KitError {
  return new KitError(
    'BATCH_INCOMPLETE',
    'The batch was too slow for one invocation, and its progress had nowhere to be kept. Replay this record, and set DEAD_LETTER_BUCKET so that such a batch is resumed instead.',
  );
}

/** `fix` is a whole sentence. */
export function storeError(store: string, cause: unknown, fix: string): KitError {
  if (isKitError(cause) && cause.code !== 'DEADLINE_EXCEEDED') return cause;
  const reason = messageOf(cause).replace(/\.$/, '');
  return new KitError('STORE_FAILED', `${store} failed: ${reason}. ${fix}`, { cause, retriable: true });
}

/** Anything that the kit's own steps throw, as a `KitError`. */
export function asKitError(error: unknown): KitError {
  return isKitError(error)
    ? error
    : new KitError('STORE_FAILED', messageOf(error), { cause: error, retriable: true });
}
