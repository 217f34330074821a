import type { CommandOutcome, LettersReply } from '../consumer/commands.ts';
import { storagePauseService } from '../dead-letter/batches.ts';
import { recordToJson } from '../dead-letter/envelope.ts';
import { type Letter, letterError } from '../dead-letter/letter.ts';
import { isKitError, KitError } from '../errors.ts';
import type { OutgoingRecord } from '../producer/writer.ts';
import { atMost, backoffMs, type Deadline, pause, remainingMs } from '../runtime/deadline.ts';
import { askConsumer } from './consumer-client.ts';
import { recordBytes } from './parcel.ts';
import type { Run } from './run.ts';
import type { ReplaySource } from './sources.ts';

/** Undefined: time ran out before the letter was finished, so the next page takes it up. */
export type Outcome = CommandOutcome | undefined;

/** Where a source's letters go. */
export interface Target {
  readonly mostLetters: number;
  /** One outcome for each letter. Never rejects. */
  deliver(letters: readonly Letter[], until: Deadline): Promise<Outcome[]>;
  /** Set when the target itself is failing, so that the other letters keep their replay count. */
  outage?: unknown;
}

const done: Outcome = { status: 'done' };
const failed = (error: unknown): Outcome => ({ status: 'failed', error: letterError(error) });
const deferred = (error: unknown): Outcome => ({ status: 'deferred', error: letterError(error) });

const behindEarlierLetter = (): Outcome =>
  deferred(new KitError('REPLAY_FAILED', 'An earlier letter of its key is still waiting. Replay again.'));

/** Letters that keep their order: those of one key, and a partition's keyless ones. */
const laneOf = ({ record }: Letter): string =>
  `${record.topic} ${record.key ? record.key.toString('base64') : `#${record.partition}`}`;

const invokeLimitBytes = 6_000_000;
const mostCrashesInARow = 3;
const mostIdleRounds = 3;

export function targetOf(source: ReplaySource, run: Run): Target {
  if (!source.functionName) {
    return run.action === 'discard'
      ? { mostLetters: 500, deliver: async (letters) => letters.map(() => done) }
      : topicTarget(run);
  }
  if (run.action === 'discard') return consumerTarget(source, 'discard', run);
  return run.republish ? republishTarget(source, run) : consumerTarget(source, 'replay', run);
}

function topicTarget(run: Run): Target {
  /** Keys with a letter that Kafka may yet take, which later letters must not overtake. */
  const waiting = new Set<string>();
  const target: Target = {
    mostLetters: 500,
    async deliver(letters, until) {
      const outcomes = letters.map((letter) => refusal(letter, waiting.has(laneOf(letter))));
      const sending = [...letters.entries()].filter(([index]) => !outcomes[index]);
      if (sending.length === 0) return outcomes;
      try {
        const records = sending.map(([, letter]) => outgoing(letter, run));
        const written = await run.cluster.writer.write(records, atMost(until, 30_000));
        const retriable: KitError[] = [];
        for (const [position, outcome] of written.entries()) {
          const [index, letter] = sending[position] as [number, Letter];
          outcomes[index] = outcome.status === 'written' ? done : failed(outcome.error);
          if (outcome.status === 'written' || !outcome.error.retriable) continue;
          retriable.push(outcome.error);
          if (letter.record.key) waiting.add(laneOf(letter));
        }
        if (retriable.length === sending.length) target.outage = retriable[0];
      } catch (error) {
        target.outage = error;
        for (const [index] of sending) outcomes[index] = deferred(error);
      }
      return outcomes;
    },
  };
  return target;
}

function refusal(letter: Letter, keyIsWaiting: boolean): Outcome {
  if (keyIsWaiting) return behindEarlierLetter();
  if (
    letter.origin === 'consumer' &&
    (letter.record.keySchemaMetadata || letter.record.valueSchemaMetadata)
  ) {
    const message =
      "The mapping's schema registry changed the record's bytes, so it cannot be republished. Replay it without republish.";
    return deferred(new KitError('REPLAY_FAILED', message));
  }
  return undefined;
}

function outgoing({ origin, record, failedAt }: Letter, { republish, cluster }: Run): OutgoingRecord {
  const topic =
    origin === 'consumer' && typeof republish === 'string' ? cluster.topicPrefix + republish : record.topic;
  const { key, value, headers, timestamp = failedAt } = record;
  return {
    topic,
    partition: topic === record.topic ? record.partition : undefined,
    key,
    value,
    headers,
    timestamp,
  };
}

/** Writes to the topic, then has the consumer release the keys that the letters had parked. */
function republishTarget(source: ReplaySource, run: Run): Target {
  const topic = topicTarget(run);
  const consumer = consumerTarget(source, 'discard', run);
  return {
    mostLetters: consumer.mostLetters,
    get outage() {
      return topic.outage ?? consumer.outage;
    },
    async deliver(letters, until) {
      const outcomes = await topic.deliver(letters, until);
      const written = letters.filter((_, index) => outcomes[index]?.status === 'done');
      const released = (await consumer.deliver(written, until)).values();
      return outcomes.map((outcome) => (outcome?.status === 'done' ? released.next().value : outcome));
    },
  };
}

interface Slot {
  readonly letter: Letter;
  outcome: Outcome;
}

function consumerTarget(source: ReplaySource, command: 'replay' | 'discard', run: Run): Target {
  let crashesInARow = 0;
  /** Keys with a letter that the consumer put off or failed, which later letters must not overtake. */
  const waiting = new Set<string>();

  async function ask(slots: readonly Slot[], until: Deadline): Promise<void> {
    const letters = slots.map(({ letter }) => ({
      record: recordToJson(command === 'discard' ? { ...letter.record, value: null } : letter.record),
      parkedIn: parkedIn(letter),
    }));
    try {
      const budgetMs = remainingMs(until);
      const answerBy = { at: (until.at + run.deadline.at) / 2 };
      const { outcomes } = await askConsumer<LettersReply>(source, { command, letters, budgetMs }, answerBy);
      for (const [index, slot] of slots.entries()) slot.outcome = outcomes[index];
      crashesInARow = 0;
    } catch (error) {
      const crashed = isKitError(error) && error.code === 'HANDLER_FAILED';
      if (crashed && slots.length > 1) {
        // One record may have brought the function down, and the others must not pay for it.
        const held = new Set<string>();
        for (const slot of slots) {
          if (target.outage || remainingMs(until) === 0) break;
          if (held.has(laneOf(slot.letter))) slot.outcome = behindEarlierLetter();
          else await ask([slot], until);
          if (holdsKey(slot)) held.add(laneOf(slot.letter));
        }
        return;
      }
      // A function that crashed has not said whether its keys' order matters.
      for (const slot of slots)
        slot.outcome = crashed
          ? { status: 'failed', error: letterError(error), holdsKey: true }
          : deferred(error);
      if (!crashed || ++crashesInARow === mostCrashesInARow) target.outage = error;
    }
  }

  const target: Target = {
    mostLetters: 100,
    async deliver(letters, until) {
      const slots = letters.map((letter): Slot => {
        const outcome = waiting.has(laneOf(letter))
          ? behindEarlierLetter()
          : withoutInvoking(letter, command);
        return { letter, outcome };
      });
      let open = slots.filter(({ outcome }) => !outcome);
      for (let idleRounds = 0; open.length > 0; ) {
        const askedAt = Date.now();
        await ask(open, until);
        // Asking again without the letter that failed would let those behind it overtake.
        const stopped = new Set(
          slots
            .filter((slot) => slot.outcome?.status === 'failed' && holdsKey(slot))
            .map(({ letter }) => laneOf(letter)),
        );
        const left = open.filter(
          ({ letter, outcome }) => outcome?.status === 'deferred' && !stopped.has(laneOf(letter)),
        );
        // A long round that ran out of time is a drain at work, even when it finishes no letter.
        const draining = Date.now() - askedAt > 200 && left.some(ranOutOfTime);
        idleRounds = left.length < open.length || draining ? 0 : idleRounds + 1;
        open = left;
        if (target.outage || idleRounds === mostIdleRounds) break;
        if (idleRounds > 0)
          await (storagePauseService.substitute() ?? pause)(backoffMs(idleRounds, 200, 1000), until);
        if (remainingMs(until) > 0) continue;
        for (const slot of open) slot.outcome = undefined;
        break;
      }
      for (const slot of slots) if (holdsKey(slot)) waiting.add(laneOf(slot.letter));
      return slots.map(({ outcome }) => outcome);
    },
  };
  return target;
}

const holdsKey = ({ outcome }: Slot): boolean =>
  outcome?.status === 'deferred' || (outcome?.status === 'failed' && outcome.holdsKey === true);

const ranOutOfTime = ({ outcome }: Slot): boolean =>
  outcome?.status === 'deferred' && outcome.error.code === 'BATCH_INCOMPLETE';

const parkedIn = (letter: Letter): string | undefined =>
  letter.origin === 'consumer' ? letter.parkedIn : undefined;

function withoutInvoking(letter: Letter, command: 'replay' | 'discard'): Outcome {
  if (command === 'discard') return parkedIn(letter) ? undefined : done;
  if (recordBytes(letter.record) <= invokeLimitBytes) return undefined;
  const message = 'The record is larger than the 6 MB that a function can be given. Republish or discard it.';
  return failed(new KitError('RECORD_TOO_LARGE', message));
}
