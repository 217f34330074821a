import { KitError } from '../errors.ts';

export interface SendResult {
  /** The record's `x-event-id`. */
  readonly id: string;
  readonly partition: number;
  /** -1 with `acks: 'none'`. */
  readonly offset: number;
}

/** `failed` is certainly not in the log. `unknown` may be, so resend it with the same `id`. */
export type SendOutcome =
  | (SendResult & { readonly status: 'written' })
  | { readonly id: string; readonly status: 'failed' | 'unknown'; readonly error: KitError };

/** At least one record of a send was not written. It is `retriable` when each of their errors is. */
export class SendError extends KitError {
  override name = 'SendError';
  /** One for each record, in input order. */
  declare readonly outcomes: readonly SendOutcome[];
  /** The error of the record that the message names. */
  declare readonly cause: KitError;

  constructor(
    topic: string,
    outcomes: readonly SendOutcome[],
    blamed: number = outcomes.findIndex(({ status }) => status !== 'written'),
  ) {
    const missing = outcomes.filter((outcome) => outcome.status !== 'written');
    const unknown = missing.filter(({ status }) => status === 'unknown').length;
    const { error } = outcomes[blamed] as (typeof missing)[number];
    const tally = `${outcomes.length - missing.length} written, ${missing.length - unknown} failed, ${unknown} unknown`;
    super(
      'SEND_FAILED',
      `The send to "${topic}" is incomplete (${tally}). Record ${blamed}: ${error.message}`,
      {
        cause: error,
        retriable: missing.every((outcome) => outcome.error.retriable),
      },
    );
    // Not enumerable, so that logging the error does not print a line for every record.
    Object.defineProperty(this, 'outcomes', { value: outcomes });
  }
}
