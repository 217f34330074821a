import { randomUUID } from 'node:crypto';
import type { CommandLetter, CommandOutcome } from '../../consumer/commands.ts';
import { storagePauseService } from '../../dead-letter/batches.ts';
import { recordToJson } from '../../dead-letter/envelope.ts';
import { type Letter, letterError } from '../../dead-letter/letter.ts';
import { isKitError, KitError } from '../../errors.ts';
import { backoffMs, type Deadline, pause, remainingMs } from '../../runtime/deadline.ts';
import { askConsumer, wasAtWork } from '../consumer-client.ts';
import { recordBytes } from '../parcel.ts';
import type { Run } from '../run.ts';
import type { ReplaySource } from '../sources.ts';
import {
  behindEarlierLetter,
  deferred,
  done,
  failed,
  holdsLane,
  laneOf,
  type Outcome,
  type Target,
} from './target.ts';

const invokeLimitBytes = 6_000_000;
const mostIdleRounds = 3;
const mostCrashedIds = 200;

interface Delivery {
  readonly letter: Letter;
  outcome: Outcome;
}

/** Has the source's own function replay or discard letters. */
export function consumerTarget(source: ReplaySource, command: 'replay' | 'discard', run: Run): Target {
  /** The commands that ended in a function error. The consumer takes over the keys that they were holding. */
  const crashedIds: string[] = [];

  async function invoke(letters: CommandLetter[], until: Deadline): Promise<readonly CommandOutcome[]> {
    const id = randomUUID();
    const crashed = crashedIds.slice(-mostCrashedIds);
    const request = { command, id, crashed, letters, budgetMs: remainingMs(until) };
    const answerBy = { at: (until.at + run.deadline.at) / 2 };
    try {
      return (await askConsumer(source, request, answerBy)).outcomes;
    } catch (error) {
      if (isCrash(error)) crashedIds.push(id);
      throw error;
    }
  }

  /** Why the function fails even when it is given no record, if it does. */
  const ownFailure = (until: Deadline): Promise<unknown> =>
    invoke([], until).then(
      () => undefined,
      (error) => error,
    );

  async function ask(deliveries: readonly Delivery[], until: Deadline): Promise<void> {
    const letters = deliveries.map(({ letter }) => ({
      record: recordToJson(command === 'discard' ? { ...letter.record, value: null } : letter.record),
      ...(letter.origin === 'consumer' && {
        group: letter.group,
        parkedIn: letter.parkedIn,
        fromLambda: letter.fromLambda,
        ...(run.edit && { edited: true }),
      }),
    }));
    try {
      const outcomes = await invoke(letters, until);
      for (const [index, delivery] of deliveries.entries()) delivery.outcome = outcomes[index];
    } catch (error) {
      target.outage = isCrash(error) ? await ownFailure(until) : error;
      for (const delivery of deliveries) delivery.outcome = deferred(target.outage ?? error);
      if (target.outage) return;
      if (deliveries.length > 1) return askOneByOne(deliveries, until);
      // A function that crashed has not said whether its keys' order matters.
      for (const delivery of deliveries)
        delivery.outcome = { status: 'failed', error: letterError(error), holdsKey: true };
    }
  }

  /** Finds the record that brought the function down, so that the others do not pay for it. */
  async function askOneByOne(deliveries: readonly Delivery[], until: Deadline): Promise<void> {
    const held = new Set<string>();
    for (const delivery of deliveries) {
      if (target.outage || remainingMs(until) === 0) return;
      const lane = laneOf(delivery.letter);
      if (held.has(lane)) delivery.outcome = behindEarlierLetter;
      else await ask([delivery], until);
      if (holdsLane(delivery.outcome)) held.add(lane);
    }
  }

  const target: Target = {
    mostLetters: 100,
    async deliver(letters, until) {
      const deliveries = letters.map((letter) => ({ letter, outcome: withoutInvoking(letter, command) }));
      let open = deliveries.filter(({ outcome }) => !outcome);
      for (let idleRounds = 0; open.length > 0; ) {
        const askedAt = Date.now();
        await ask(open, until);
        // Asking again without the letter that failed would let those behind it overtake.
        const stopped = new Set(
          deliveries.filter(({ outcome }) => endsLane(outcome)).map(({ letter }) => laneOf(letter)),
        );
        const left = open.filter(
          ({ letter, outcome }) => outcome?.status === 'deferred' && !stopped.has(laneOf(letter)),
        );
        const draining = left.some(
          ({ outcome }) => outcome?.status === 'deferred' && wasAtWork(outcome.error, askedAt),
        );
        idleRounds = left.length < open.length || draining ? 0 : idleRounds + 1;
        open = left;
        if (target.outage || idleRounds === mostIdleRounds) break;
        if (idleRounds > 0)
          await (storagePauseService.substitute() ?? pause)(backoffMs(idleRounds, 200, 1000), until);
        if (remainingMs(until) > 0) continue;
        for (const delivery of open) delivery.outcome = undefined;
        break;
      }
      return deliveries.map(({ outcome }) => outcome);
    },
  };
  return target;
}

/** Whether asking again in this run cannot help the letter's key. */
const endsLane = (outcome: Outcome): boolean =>
  outcome?.status === 'deferred' ? outcome.error.code === 'OUTAGE' : holdsLane(outcome);

const isCrash = (error: unknown): boolean => isKitError(error) && error.code === 'HANDLER_FAILED';

const parkedIn = (letter: Letter): string | undefined =>
  letter.origin === 'consumer' ? letter.parkedIn : undefined;

function withoutInvoking(letter: Letter, command: 'replay' | 'discard'): Outcome {
  if (command === 'discard') return parkedIn(letter) ? undefined : done;
  if (recordBytes(letter.record) <= invokeLimitBytes) return undefined;
  const message = 'The record is larger than the 6 MB that a function can be given. Republish or discard it.';
  return failed(new KitError('RECORD_TOO_LARGE', message));
}
