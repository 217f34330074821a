import { setTimeout as sleep } from 'node:timers/promises';
import type { Flaw } from './app/groups.ts';
import { digestOf, type Posted } from './ledger.ts';
import type { Random } from './random.ts';

export interface Outgoing {
  readonly id: string;
  readonly key: string;
  readonly value: { readonly flaw?: Flaw; readonly sampled: boolean; readonly [field: string]: unknown };
}

/** Posts records once. Nothing is sent again, so a second copy in the log is the pipeline's doing. */
export async function postRecords(url: string, records: readonly Outgoing[]): Promise<Posted[]> {
  const results: Pick<Posted, 'status' | 'partition' | 'offset'>[] | undefined = await fetch(
    `${url}/topics/payments`,
    {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify({ records }),
    },
  )
    .then(async (response) => JSON.parse(await response.text()).results)
    .catch(() => undefined);
  return records.map(({ id, key, value }, index) => {
    const { status = 'unknown', partition, offset } = results?.[index] ?? {};
    return {
      id,
      bytes: digestOf(id, key, JSON.stringify(value)),
      flaw: value.flaw,
      sampled: value.sampled,
      status,
      partition,
      offset,
    };
  });
}

export interface Pace {
  readonly recordsPerRequest: number;
  readonly recordsPerSecond: number;
  /** With fewer keys there is more poison, and more is parked behind it. */
  readonly keyCount: number;
  /** A group with dedupe is given one record in this many, and all poison. */
  readonly dedupeSpacing: number;
}

export interface LoadOptions extends Pace {
  readonly url: string;
  readonly random: Random;
  /** While this holds, the load is a twentieth. It never stops, since faults need traffic. */
  readonly isBehind: () => boolean;
  readonly onAnswer: (records: readonly Posted[]) => void;
}

export interface Load {
  readonly posted: readonly Posted[];
  readonly accepted: number;
  readonly poisoned: number;
  /** When the last poison record that heals stops failing. */
  readonly healedAt: number;
  /** Runs `work` while no request is in flight. */
  whileQuiet<T>(work: () => Promise<T>): Promise<T>;
  stop(): Promise<void>;
}

const clients = 4;

/** Short enough that the operator's replays meanwhile stay under the default `maxReplays`. */
const poisonMs = 4000;

/**
 * The first records are thick with poison. Only they have poison that never heals, which
 * stays in the stores by design, so that any later growth is a leak.
 */
const openingRecords = 6000;

/** After the opening, poison is this much rarer: the local DynamoDB could not park a share of a million records. */
const thinning = 10;

/** Fits the topic, and as base64 does not fit the queue. */
const largeBytes = 800_000;

export function startLoad(options: LoadOptions): Load {
  const { url, recordsPerRequest, recordsPerSecond, keyCount, random } = options;
  const state = { posted: [] as Posted[], accepted: 0, poisoned: 0, healedAt: 0 };
  const inFlight = new Set<Promise<unknown>>();
  /** These are too rare to do without, so a new one follows each that is not accepted. */
  const owed = new Set<'large' | 'crashing'>();
  let [count, quiet, stopped] = [0, false, false];

  function nextRecord(): Outgoing {
    const id = `r-${count++}`;
    const opening = count <= openingRecords;
    const spacing = keyCount * (opening ? 1 : thinning);
    const sampled = count % options.dedupeSpacing === 0;
    const value = {
      id,
      sampled: true,
      amountCents: random.below(100_000),
      note: 'é€'.repeat(random.below(60)),
    };
    const [key, roll] = [`k-${random.below(keyCount)}`, random.below(2 * spacing)];
    if (count % (4 * spacing) === 0) owed.add('large');
    if (opening && count % (10 * keyCount) === keyCount) owed.add('crashing');
    if (owed.delete('large'))
      return { id, key, value: { ...value, needsReplay: true, note: 'x'.repeat(largeBytes) } };
    if (owed.delete('crashing')) return { id, key: id, value: { ...value, flaw: 'crashing' } };
    if (roll >= 6 || (roll < 2 && !opening)) return { id, key, value: { ...value, sampled } };
    state.poisoned++;
    // Poison that never heals has a key of its own, or the records parked behind it could never be handled.
    if (roll === 0) return { id, key: id, value: { ...value, flaw: 'invalid', amountCents: 'not a number' } };
    if (roll === 1) return { id, key: id, value: { ...value, flaw: 'failing' } };
    state.healedAt = Date.now() + poisonMs;
    return { id, key, value: { ...value, failUntil: state.healedAt } };
  }

  async function client(index: number): Promise<void> {
    const intervalMs = (1000 * recordsPerRequest * clients) / recordsPerSecond;
    await sleep((intervalMs * index) / clients);
    while (!stopped) {
      const isBehind = options.isBehind();
      const turn = sleep(intervalMs * (isBehind ? 2 : 1));
      if (!quiet) {
        const length = recordsPerRequest / (isBehind ? 10 : 1);
        const records = Array.from({ length }, nextRecord);
        const request = postRecords(url, records);
        inFlight.add(request);
        options.onAnswer(await request);
        for (const [index, record] of (await request).entries()) {
          state.posted.push(record);
          if (record.status === 'written' || record.status === 'queued') state.accepted++;
          else if (record.flaw === 'crashing') owed.add('crashing');
          else if (records[index]?.value.needsReplay) owed.add('large');
        }
        inFlight.delete(request);
      }
      await turn;
    }
  }

  const running = Array.from({ length: clients }, (_, index) => client(index));
  return Object.assign(state, {
    async whileQuiet<T>(work: () => Promise<T>): Promise<T> {
      quiet = true;
      await Promise.all(inFlight);
      return work().finally(() => {
        quiet = false;
      });
    },
    async stop(): Promise<void> {
      stopped = true;
      await Promise.all(running);
    },
  });
}
