import type { RecordJson } from '../dead-letter/envelope.ts';
import type { LetterError } from '../dead-letter/letter.ts';
import type { FailurePolicy } from './options.ts';

/** What marks a direct invocation of a consumer's function as a command, and its format's version. */
export const commandMark = { format: 'msk-lambda-kit/consumer-command', version: 1 } as const;

type Mark = typeof commandMark;

interface BaseCommand extends Mark {
  /** The group that the caller means. A consumer of another group refuses the command. */
  readonly group?: string | undefined;
  /** The reply is ready within this long. Default: the consumer's own timeout. */
  readonly budgetMs?: number | undefined;
}

export interface CommandLetter {
  readonly record: RecordJson;
  /** The letter's own `parkedIn`, if it has one. */
  readonly parkedIn?: string | undefined;
  /** The letter's own group, under which a function that has since been renamed parked its key. */
  readonly group?: string | undefined;
  /** The record is from Lambda's failure record, so its batch may have settled it. */
  readonly fromLambda?: boolean | undefined;
  /** The record has the letter's place and key, and a value and headers that an operator corrected. */
  readonly edited?: boolean | undefined;
}

/**
 * `replay` handles the records, those of one key in offset order. `discard` gives them up unhandled.
 * Either then drains whatever is parked behind them.
 */
export interface LettersCommand extends BaseCommand {
  readonly command: 'replay' | 'discard';
  readonly letters: readonly CommandLetter[];
  /** Names the leases that this invocation takes. Default: a new id. */
  readonly id?: string | undefined;
  /** The ids of earlier commands that ended in a function error. Their leases are taken over at once. */
  readonly crashed?: readonly string[] | undefined;
}

export type CommandOutcome =
  /** The letter may be deleted. */
  | { readonly status: 'done' }
  /** The record failed again. No new letter was written, so keep this one. `holdsKey`: send no later one of its key. */
  | { readonly status: 'failed'; readonly error: LetterError; readonly holdsKey?: boolean }
  /** Not tried or not finished, through no fault of the record. Keep the letter and ask again. */
  | { readonly status: 'deferred'; readonly error: LetterError };

export interface ParkedKey {
  /** Names the key and its failed record, so that a repeated `release` gives up no second record. */
  readonly id: string;
  /** The name on the cluster. */
  readonly topic: string;
  readonly partition: number;
  /** The first 256 bytes as base64. Null stands for the partition's keyless records. */
  readonly key: string | null;
  /** Of the record that failed last. */
  readonly offset: number;
  readonly eventId?: string | undefined;
  readonly error: LetterError;
  /** Stored records besides that one. */
  readonly waiting: number;
  /** ISO 8601. */
  readonly parkedAt: string;
  /** Both only while recovery retries it. Otherwise it needs a person. */
  readonly attempts?: number | undefined;
  readonly nextRetryAt?: string | undefined;
}

/** Needs no letter. `drain` handles the key's stored records. `release` gives up the failed one first. */
export interface ParkedKeyCommand extends BaseCommand {
  readonly command: 'drain' | 'release';
  readonly id: string;
}

/** A partition that waits at one record. */
export interface BlockedPartition {
  /** The name on the cluster. */
  readonly topic: string;
  readonly partition: number;
  readonly offset: number;
  readonly eventId: string;
  /** Its code is `OUTAGE` if the partition only waits for an outage to end. */
  readonly error: LetterError;
  readonly since: string;
  /** An operator has asked for the record to be given up as a letter. */
  readonly skipping: boolean;
}

/** What a consumer is dealing with, apart from its letters. Times are ISO 8601. */
export interface ConsumerStatus {
  readonly policy: FailurePolicy;
  readonly recovery: boolean;
  /** Set while the breaker is open. */
  readonly outage?:
    | { readonly since: string; readonly error: LetterError; readonly nextProbeAt: string }
    | undefined;
  /** Failed records that will be tried again without anyone's help. */
  readonly retrying: number;
  /** Keys that need a person. */
  readonly parked: number;
  /** Records that wait behind those two. */
  readonly waiting: number;
  readonly nextRetryAt?: string | undefined;
  readonly blocked: readonly BlockedPartition[];
}

/** Has the next delivery make a letter of the record that its partition waits at. */
export interface SkipCommand extends BaseCommand {
  readonly command: 'skip';
  readonly partition: number;
  readonly offset: number;
}

export interface LocateCommand extends BaseCommand {
  readonly command: 'locate';
  readonly partition: number;
  readonly offset: number;
  /** As base64. Absent for a keyless record. */
  readonly key?: string | undefined;
}

export interface RecordPlace {
  /** `waiting`: behind its key's failed record. `absent`: the consumer's table does not hold it. */
  readonly place: 'retrying' | 'parked' | 'waiting' | 'absent';
  /** Both of the failed record. */
  readonly nextRetryAt?: string | undefined;
  readonly error?: LetterError | undefined;
}

export type ConsumerCommand =
  | LettersCommand
  | ParkedKeyCommand
  | SkipCommand
  | LocateCommand
  /** `limit` is for `list-parked`. Default: 1000. */
  | (BaseCommand & {
      readonly command: 'list-parked' | 'count-parked' | 'recover' | 'status';
      readonly limit?: number | undefined;
    });

/** What each command is answered with. */
interface Answers {
  /** One outcome for each letter, in order. */
  replay: { outcomes: readonly CommandOutcome[] };
  discard: Answers['replay'];
  /** `drained`: how many records came off the queue of a key that is not released. */
  drain: { status: 'released' | 'failed' | 'unfinished'; error?: LetterError; drained?: number };
  release: Answers['drain'];
  /** `records` are those that retry alone, if there are any. */
  'list-parked': { keys: readonly ParkedKey[]; records?: readonly ParkedKey[]; truncated: boolean };
  /** A schedule sends it. It emits `ParkedKeys`, so that an alarm holds on an idle topic, and deletes stray queues. */
  'count-parked': { parkedKeys: number };
  /** It runs the delayed retries that are due. A schedule sends it every minute. */
  recover: { retrying: number; inOutage: boolean };
  status: { status: ConsumerStatus };
  /** False if the partition does not wait at that record. */
  skip: { asked: boolean };
  locate: { found: RecordPlace };
}

export type Answer<Name extends keyof Answers = keyof Answers> = Readonly<Answers[Name]>;

/** Every reply carries the mark, so that another function's answer is never taken for success. */
export type CommandReply<Name extends keyof Answers = keyof Answers> = Mark & Answer<Name>;
