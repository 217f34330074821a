import type { FailurePolicy } from 'msk-lambda-kit';

/** Why a record can never be handled: it breaks the schema, always fails, or kills the process. */
export type Flaw = 'invalid' | 'failing' | 'crashing';

/** One consumer of the chaos app. */
export interface Group {
  readonly name: string;
  readonly onFailure: FailurePolicy;
  /** The flaws that its handler gives in to. It handles a record with any other. */
  readonly flaws: readonly Flaw[];
  /** No operator ever replays its letters, so it must make none of a healthy record. */
  readonly recovery?: boolean;
  /** Its mapping passes only the `sampled` records, since the local DynamoDB cannot take two writes for each of a million. */
  readonly dedupe?: boolean;
  readonly handleBatch?: boolean;
  readonly partialResponses?: boolean;
}

/** The run's minute is this long. */
export const minuteMs = 2500;

/** In place of a day, so that a fault can outlast it. */
export const retryMinutes = 8;

/** While a file of this name is in the ledger's folder, every handler's dependency is down. */
export const outageFile = 'outage';

export const callsFile = ({ name }: Group): string => `calls-${name}.jsonl`;

const usual: Flaw[] = ['invalid', 'failing'];

export const groups: readonly Group[] = [
  { name: 'parking', onFailure: 'park', flaws: usual },
  { name: 'lettering', onFailure: 'dead-letter', flaws: usual },
  { name: 'batching', onFailure: 'park', flaws: usual, handleBatch: true },
  { name: 'deduping', onFailure: 'dead-letter', flaws: usual, dedupe: true, partialResponses: true },
  { name: 'recovering', onFailure: 'park', flaws: [...usual, 'crashing'], recovery: true },
  { name: 'retrying', onFailure: 'dead-letter', flaws: usual, recovery: true, handleBatch: true },
  // A record that never heals would stop its partition for good.
  { name: 'blocking', onFailure: 'block', flaws: [], partialResponses: true },
];
