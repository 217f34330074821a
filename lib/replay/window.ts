import { type Letter, type LetterError, letterError } from '../dead-letter/letter.ts';
import { type Deadline, pause, remainingMs } from '../runtime/deadline.ts';
import { loadLetter, type Parcel, recordBytes } from './parcel.ts';
import type { LetterStatus } from './request.ts';
import type { Run, Stop } from './run.ts';
import { type Removal, settle } from './settle.ts';
import type { ReplaySource } from './sources.ts';
import type { Store } from './stores/store.ts';
import { summarize } from './tally.ts';
import type { Outcome, Target } from './targets.ts';

const mostLetters = 10_000;
const mostBytes = 32 * 1024 * 1024;
const chunkBytes = 4_000_000;

/** Matching letters that wait to be put in order and acted on. Its size bounds a run's memory. */
export interface Window {
  add(parcel: Parcel, matching: readonly Letter[]): void;
  full(): boolean;
  /** Whether a letter has records parked behind it. */
  drains(): boolean;
  /** Acts on the letters in their original order, and says what stopped it, if anything did. */
  flush(): Promise<Stop | undefined>;
}

/** A stored message, with its copies, and what has become of its letters. */
interface Holding {
  readonly parcels: [Parcel, ...Parcel[]];
  /** What must be written anew if the message goes, by letter id. */
  readonly survivors: Map<string, Letter>;
  undecided: number;
  changed: boolean;
}

interface Entry {
  letter: Letter;
  readonly holding: Holding;
}

interface Loaded {
  readonly entry: Entry;
  readonly letter: Letter;
}

export function createWindow(
  source: ReplaySource,
  run: Run,
  store: Store,
  target: Target,
  until: () => Deadline,
): Window {
  let entries: Entry[] = [];
  let bytes = 0;
  let decided: Holding[] = [];
  const singles = new Map<string, Entry>();
  const needsPayload = run.action === 'show' || (run.action === 'replay' && run.changes);

  function decide({ holding }: Entry, letter: Letter, status: LetterStatus, error?: LetterError): void {
    const { fromLambda } = holding.parcels[0];
    const withRecord = run.action === 'show' && status === 'matched';
    run.tally.add(summarize(letter, { source: source.name, status, error, fromLambda, withRecord }));
    if (status === 'replayed' || status === 'discarded') holding.survivors.delete(letter.id);
    else if (run.changes) holding.survivors.set(letter.id, { ...letter, replayRun: run.id });
    holding.changed ||= status === 'replayed' || status === 'discarded' || status === 'failed';
    if (--holding.undecided === 0) decided.push(holding);
  }

  function record({ entry, letter }: Loaded, outcome: Outcome): void {
    if (!outcome) return;
    run.taken++;
    if (outcome.status === 'done') decide(entry, letter, run.action === 'discard' ? 'discarded' : 'replayed');
    else if (outcome.status === 'deferred' || run.action === 'discard')
      decide(entry, letter, 'deferred', outcome.error);
    else
      decide(
        entry,
        { ...letter, error: letterError(outcome.error), replayCount: letter.replayCount + 1 },
        'failed',
      );
  }

  async function load(entry: Entry): Promise<Letter | undefined> {
    let failure: unknown;
    for (const { objectKey, letters } of entry.holding.parcels) {
      if (!needsPayload || entry.holding.parcels[0].fromLambda) return entry.letter;
      if (!objectKey) return { ...entry.letter, record: letters[0]?.record } as Letter;
      try {
        return await loadLetter(entry.letter, objectKey, source, run);
      } catch (error) {
        failure = error;
      }
    }
    decide(entry, entry.letter, 'unreadable', letterError(failure));
    return undefined;
  }

  async function settleHoldings(holdings: readonly Holding[]): Promise<void> {
    const removals: Removal[] = [];
    for (const { parcels, survivors, changed, undecided } of holdings) {
      if (changed)
        removals.push({ parcels, survivors: [...survivors.values()], remainder: parcels[0].gone?.body });
      else if (undecided === 0) for (const { id } of parcels) store.keep(id);
      survivors.clear();
    }
    await settle(removals, store, source, run);
  }

  async function act(chunk: readonly Loaded[]): Promise<boolean> {
    if (!run.changes) {
      for (const { entry, letter } of chunk) decide(entry, letter, 'matched');
      run.taken += chunk.length;
      return true;
    }
    if (run.nextSendAt > Date.now()) await pause(run.nextSendAt - Date.now(), until());
    if (remainingMs(until()) === 0) return false;
    run.nextSendAt = Date.now() + (chunk.length * 1000) / run.ratePerSecond;
    const outcomes = await target.deliver(
      chunk.map(({ letter }) => letter),
      until(),
    );
    for (const [index, loaded] of chunk.entries()) record(loaded, outcomes[index]);
    return !outcomes.includes(undefined);
  }

  async function work(queue: readonly Entry[]): Promise<Stop | undefined> {
    let carried: Loaded | undefined;
    for (let next = 0; next < queue.length || carried; ) {
      if (run.taken >= run.limit) return 'limit';
      // A tenth of a second's letters at a time keeps the rate even.
      const size = Math.min(target.mostLetters, run.limit - run.taken, Math.ceil(run.ratePerSecond / 10));
      const chunk = carried ? [carried] : [];
      let total = carried ? recordBytes(carried.letter.record) : 0;
      carried = undefined;
      while (!carried && chunk.length < size && next < queue.length) {
        if (needsPayload && remainingMs(until()) === 0) return 'deadline';
        const entry = queue[next++] as Entry;
        const letter = await load(entry);
        if (!letter) continue;
        total += recordBytes(letter.record);
        if (total > chunkBytes && chunk.length > 0) carried = { entry, letter };
        else chunk.push({ entry, letter });
      }
      const finished = chunk.length === 0 || (await act(chunk));
      const holdings = decided;
      decided = [];
      await settleHoldings(holdings);
      if (target.outage) {
        run.tally.problem(source.name, target.outage);
        return 'error';
      }
      if (!finished) return 'deadline';
    }
    return undefined;
  }

  return {
    add(parcel, matching) {
      const [single] = parcel.fromLambda ? [] : matching;
      const original = single && singles.get(single.id);
      if (original) {
        original.holding.parcels.push(parcel);
        original.letter = {
          ...original.letter,
          replayCount: Math.max(original.letter.replayCount, single.replayCount),
          failedAt: Math.min(original.letter.failedAt, single.failedAt),
        };
        bytes += parcel.bytes;
        return;
      }
      const survivors = new Map(parcel.letters.map((letter) => [letter.id, letter]));
      const holding: Holding = { parcels: [parcel], survivors, undecided: matching.length, changed: false };
      for (const letter of matching) entries.push({ letter, holding });
      if (single) singles.set(single.id, entries.at(-1) as Entry);
      bytes += parcel.bytes;
    },
    full: () => entries.length >= mostLetters || bytes >= mostBytes,
    drains: () => entries.some(({ letter }) => letter.origin === 'consumer' && letter.parkedIn),
    async flush() {
      const queue = entries.sort((a, b) => originalOrder(a.letter, b.letter));
      entries = [];
      bytes = 0;
      singles.clear();
      const stop = await work(queue);
      const unfinished = new Set(
        queue.map(({ holding }) => holding).filter(({ undecided }) => undecided > 0),
      );
      await settleHoldings([...decided.splice(0), ...unfinished]);
      return stop;
    },
  };
}

function originalOrder(a: Letter, b: Letter): number {
  if (a.origin === 'consumer' && b.origin === 'consumer') {
    const byTopic = Number(a.record.topic > b.record.topic) - Number(a.record.topic < b.record.topic);
    return byTopic || a.record.partition - b.record.partition || a.record.offset - b.record.offset;
  }
  const sequence = (letter: Letter): number => (letter.origin === 'producer' ? letter.sequence : 0);
  return a.failedAt - b.failedAt || sequence(a) - sequence(b);
}
