import { type Letter, letterError } from '../dead-letter/letter.ts';
import { hasObject } from '../dead-letter/objects.ts';
import { isKitError } from '../errors.ts';
import { type Deadline, remainingMs } from '../runtime/deadline.ts';
import { createCopies } from './copies.ts';
import { createDispatcher } from './dispatcher.ts';
import { type Opened, type Parcel, parcelOpener } from './parcel.ts';
import type { Run, Stop } from './run.ts';
import { type Removal, settle } from './settle.ts';
import type { ReplaySource } from './sources.ts';
import type { Store, Stored } from './stores/store.ts';
import { summarize } from './tally.ts';
import { laneOf, type Target } from './targets/target.ts';
import { createWindow } from './window.ts';

/** Goes through a source's letters, and says what stopped it before the end, if anything did. Rejects in a store's outage. */
export async function sweep(
  store: Store,
  source: ReplaySource,
  target: Target,
  run: Run,
): Promise<Stop | undefined> {
  const until = (): Deadline => ({ at: run.workUntil.at - store.closingMs() });
  const open = parcelOpener(source, run);
  const dispatcher = createDispatcher(source, run, store, target, until);
  const window = createWindow(source, run, dispatcher);
  const needsSorting = run.action === 'replay' || run.action === 'discard';
  const listed = createCopies<true>(source, run);
  const removals: Removal[] = [];
  /** S3's notices of failure records, with the objects that each names. */
  const notices = new Map<string, readonly string[]>();

  /** Parked keys whose failed record is discarded. If that is for its error, the next that fails the same way goes too. */
  const clearing = new Set<string>();

  function matches(letter: Letter): boolean {
    const { matcher, changes, startedAt } = run;
    const isSequel = clearing.size > 0 && letter.failedAt >= startedAt && clearing.has(laneOf(letter));
    if (isSequel && matcher.matchesError(letter)) return true;
    // Letters that are newer than the run may be its own doing, and would keep it going for ever.
    return matcher.matches(letter) && !(changes && !matcher.ids && letter.failedAt > startedAt);
  }

  async function picks(letter: Letter, { fromLambda, objectKey }: Parcel): Promise<boolean> {
    if (!run.changes && (await listed.originalOr(true, letter, objectKey))) return false;
    if (!matches(letter)) {
      run.tally.pass();
      return false;
    }
    if (run.action === 'discard' && letter.origin === 'consumer' && letter.parkedIn)
      clearing.add(laneOf(letter));
    // Two of a consumer's letters can share an id, so only a producer's ends the search.
    if (run.action === 'show' && letter.origin === 'producer' && run.matcher.ids?.has(letter.id))
      run.limit = run.taken + 1;
    if (run.action !== 'replay' || letter.replayCount < run.maxReplays) return true;
    run.tally.add(summarize(letter, { source: source.name, status: 'exhausted', fromLambda }));
    return false;
  }

  /** No filter can be tested on it, so it is reported unless ids were asked for, and discarded only by its id. */
  function reportUnreadable(
    stored: Stored,
    { id, error, objectKey }: Opened & { kind: 'unreadable' },
  ): boolean {
    const { ids, idsOnly } = run.matcher;
    if (ids && !ids.has(id)) {
      run.tally.pass();
      return false;
    }
    const discarding = run.action === 'discard' && idsOnly && run.taken < run.limit;
    if (discarding) run.taken++;
    const status = discarding ? (run.changes ? 'discarded' : 'matched') : 'unreadable';
    const body = run.action === 'show' ? stored.body : undefined;
    run.tally.add({ id, source: source.name, status, error: letterError(error), body });
    if (status === 'discarded') removals.push({ parcels: [{ id: stored.id, objectKey }], survivors: [] });
    return status === 'discarded';
  }

  async function admit(stored: Stored): Promise<void> {
    const opened = await open(stored);
    if (opened.kind === 'unreadable') {
      // What is out of reach for now may hold a key's earlier letters.
      const { cause = opened.error } = opened.error as Error;
      if (run.keepsOrder && isKitError(cause) && cause.retriable) throw opened.error;
      if (reportUnreadable(stored, opened)) return;
    } else if (opened.kind === 'parcel') {
      const { parcel } = opened;
      if (parcel.gone && !run.matcher.ids) {
        const error = letterError(parcel.gone.error);
        run.tally.add({ id: stored.id, source: source.name, status: 'unreadable', error });
      }
      const matching: Letter[] = [];
      for (const letter of parcel.letters) if (await picks(letter, parcel)) matching.push(letter);
      if (matching.length > 0) return window.add(parcel, matching);
    } else if (opened.kind === 'notice' && run.changes) {
      notices.set(stored.id, opened.objects);
      return;
    }
    store.keep(stored.id);
  }

  /** A notice goes once its failure record has. */
  async function settleNotices(): Promise<void> {
    for (const [id, objects] of notices) {
      if (remainingMs(until()) === 0) break;
      const there = objects.map((key) => hasObject(source.bucket as string, key, run.deadline));
      if ((await Promise.all(there)).includes(true)) store.keep(id);
      else removals.push({ parcels: [{ id }], survivors: [] });
    }
    await settle(removals.splice(0), store, source, run);
  }

  async function collectAndAct(): Promise<Stop | undefined> {
    for (let collectingSince = Date.now(); ; ) {
      if (run.taken >= run.limit) return 'limit';
      if (remainingMs(until()) === 0) return (await window.flush()) ?? 'deadline';
      if (store.full()) return (await window.flush()) ?? 'capacity';
      const batch = await store.next();
      for (const stored of batch) {
        if (remainingMs(until()) === 0) return (await window.flush()) ?? 'deadline';
        await admit(stored);
        const stop = window.full() || store.crowded() ? await window.makeRoom() : undefined;
        if (stop) return stop;
        if (removals.length > 0) await settle(removals.splice(0), store, source, run);
      }
      // Collecting takes at most half of the time left, so that a slow queue still sees letters replayed.
      const waitMs = store.waitingMs?.() ?? 0;
      const hasTime = Date.now() + waitMs - collectingSince < remainingMs(until()) - waitMs;
      if (batch.length > 0 && needsSorting && hasTime) continue;
      const { written } = run;
      const drains = window.drains();
      const stop = await window.flush();
      if (stop) return stop;
      // A failed replay or a drain adds letters, and one more look makes the count of what remains exact.
      const looksAgain =
        run.changes && (drains || run.written > written) && run.taken < run.limit && remainingMs(until()) > 0;
      if (batch.length === 0 && !looksAgain) return undefined;
      collectingSince = Date.now();
    }
  }

  const stop = await collectAndAct().finally(dispatcher.finish);
  await settleNotices();
  return stop;
}
