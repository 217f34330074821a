// The verdict. It imports nothing from the kit, and works only on what outside witnesses saw.
import { hash } from 'node:crypto';
import type { Flaw, Group } from './app/groups.ts';

/** A record that was posted, and what the HTTP answer said of it. `unknown` means that there was no such answer. */
export interface Posted {
  readonly id: string;
  /** The digest of its id, key and value's text. */
  readonly bytes: string;
  readonly flaw?: Flaw | undefined;
  /** False if a group with dedupe is not given it. */
  readonly sampled?: boolean | undefined;
  readonly status: 'written' | 'queued' | 'failed' | 'unknown';
  readonly partition?: number | undefined;
  readonly offset?: number | undefined;
}

export interface Position {
  readonly partition: number;
  readonly offset: number;
}

/** A record in the topic. */
export interface Logged extends Position {
  readonly id: string;
  readonly key: string;
  readonly bytes: string;
  /** The digest that a handler must arrive at. */
  readonly digest: string;
}

/** One call of a handler with one record. */
export interface Call extends Position {
  /** Of the id, key and decoded value that the handler was given. */
  readonly digest: string;
  readonly replayed: boolean;
  readonly ok: boolean;
}

export interface GroupEvidence extends Group {
  /** In the order they happened. */
  readonly calls: readonly Call[];
  /** The records that its dead letters still hold. */
  readonly held: readonly Position[];
}

export interface Evidence {
  /** An id is here twice only if it was posted twice on purpose, with no fault on. */
  readonly posted: readonly Posted[];
  /** In offset order within each partition. */
  readonly log: readonly Logged[];
  /** The ids that the producer's dead letters still hold. */
  readonly queued: readonly string[];
  readonly groups: readonly GroupEvidence[];
}

/** docs/chaos.md says what each means. */
const violations = ['lost', 'stranded', 'changed', 'duplicated', 'reordered', 'stale'] as const;

type Violation = (typeof violations)[number];
type Report = (kind: Violation, text: string) => void;

export interface Verdict extends Readonly<Record<Violation, number>> {
  /** Reported as written or queued. */
  readonly accepted: number;
  /** In the log more than once after passing through the producer's queue, which is at least once. */
  readonly rewrittenByReplay: number;
  /** Successful handler calls beyond a record's first, as Lambda delivers at least once. */
  readonly redelivered: number;
  /** Records that consumers' dead letters hold, and that were never handled. */
  readonly held: number;
  /** The first few violations of each kind, in words. */
  readonly findings: readonly string[];
}

export const isSound = (verdict: Verdict): boolean => violations.every((kind) => verdict[kind] === 0);

/** A schema may reorder a value's fields, so they are sorted. */
export function digestOf(id: string, key: string, value: unknown): string {
  const content = typeof value === 'object' && value !== null ? Object.entries(value).sort() : value;
  return hash('sha256', JSON.stringify([id, key, content]), 'base64').slice(0, 16);
}

export function loggedRecord({ partition, offset }: Position, id: string, key: string, json: string): Logged {
  return {
    partition,
    offset,
    id,
    key,
    bytes: digestOf(id, key, json),
    digest: digestOf(id, key, JSON.parse(json)),
  };
}

const place = ({ partition, offset }: Position): string => `${partition}@${offset}`;

/** The same as a number, which is far cheaper to look up millions of times. */
const slot = ({ partition, offset }: Position): number => offset * 64 + partition;

export function checkLedger({ posted, log, queued, groups }: Evidence): Verdict {
  const found = Object.fromEntries(violations.map((kind) => [kind, 0])) as Record<Violation, number>;
  const counts = { accepted: 0, rewrittenByReplay: 0, redelivered: 0, held: 0 };
  const findings: string[] = [];
  const report: Report = (kind, text) => {
    if (++found[kind] <= 5) findings.push(`${kind}: ${text}`);
  };
  const copiesOf = Map.groupBy(log, (record) => record.id);
  const postsOf = Map.groupBy(posted, (record) => record.id);
  const stillQueued = new Set(queued);
  const outcomes = groups.map((group) => {
    const successes = group.calls.filter(({ ok }) => ok);
    const handled = new Set(successes.map(slot));
    const held = new Set(group.held.map(slot));
    counts.redelivered += successes.length - handled.size;
    counts.held += [...held].filter((position) => !handled.has(position)).length;
    return { group, handled, held };
  });

  /** Follows an accepted record to the log, and from there to each group. */
  function follow(record: Posted, copies: readonly Logged[], postedTwice: boolean): void {
    const was = `${record.id} was ${record.status}`;
    if (copies.length === 0) {
      const waits = record.status === 'queued' && stillQueued.has(record.id);
      report(waits ? 'stranded' : 'lost', `${was} and is ${waits ? 'still in the queue' : 'nowhere'}`);
      return;
    }
    const places = copies.map(slot);
    if (copies.some(({ bytes }) => bytes !== record.bytes))
      report('changed', `${was} with other bytes than the log has`);
    // A broker that recognises a retry may no longer know its offset.
    if ((record.offset ?? -1) >= 0 && !places.includes(slot(record as Position)))
      report('lost', `${was} and is not at the offset that was reported`);
    for (const { group, handled, held } of outcomes) {
      if (group.dedupe && record.sampled === false) continue;
      const runs = places.filter((position) => handled.has(position)).length;
      if (runs === 1) continue;
      const where = `${record.id} is at ${copies.map(place)}, and ${group.name}`;
      if (runs > 1 && postedTwice && group.dedupe) report('duplicated', `${where} handled it twice`);
      if (runs > 0) continue;
      if (!places.some((position) => held.has(position)))
        report('lost', `${where} neither handled it nor holds it`);
      else if (!record.flaw || !group.flaws.includes(record.flaw))
        report('stranded', `${where} holds it although it could be handled`);
    }
  }

  for (const record of posted) {
    const copies = copiesOf.get(record.id) ?? [];
    const posts = postsOf.get(record.id)?.length ?? 1;
    if (copies.length > posts && record.status === 'written')
      report('duplicated', `${record.id} is at ${copies.map(place)}`);
    else if (copies.length > posts) counts.rewrittenByReplay++;
    if (record.status !== 'written' && record.status !== 'queued') continue;
    counts.accepted++;
    follow(record, copies, posts > 1);
  }
  checkCalls(groups, log, report);
  return { ...counts, ...found, findings };
}

function checkCalls(groups: readonly GroupEvidence[], log: readonly Logged[], report: Report): void {
  const lanes = [...Map.groupBy(log, (record) => `${record.partition} ${record.key}`).values()];
  const logged = new Map<number, { record: Logged; lane: readonly Logged[] }>();
  for (const lane of lanes) for (const record of lane) logged.set(slot(record), { record, lane });
  for (const group of groups) {
    const callsOf = Map.groupBy(group.calls, (call) => {
      const { record, lane } = logged.get(slot(call)) ?? {};
      if (record?.digest !== call.digest)
        report('changed', `${group.name} was given something else for ${place(call)}`);
      return lane;
    });
    for (const lane of lanes) {
      const calls = callsOf.get(lane) ?? [];
      checkOrder(group, lane, calls, report);
      checkRepeats(group, calls, report);
    }
  }
}

const keepsKeyOrder = ({ onFailure }: Group): boolean => onFailure === 'park' || onFailure === 'block';

/** One key's records must first succeed in log order. Under `dead-letter`, one that failed or was replayed may be late. */
function checkOrder(group: Group, records: readonly Logged[], calls: readonly Call[], report: Report): void {
  const firstTurn = new Map<number, number>();
  const mayBeLate = new Set<number>();
  for (const [turn, { offset, ok, replayed }] of calls.entries()) {
    if (firstTurn.has(offset)) continue;
    if (ok) firstTurn.set(offset, turn);
    if (!ok || replayed) mayBeLate.add(offset);
  }
  let latest = { turn: -1, record: records[0] as Logged };
  for (const record of records) {
    const turn = firstTurn.get(record.offset) ?? Infinity;
    if (!keepsKeyOrder(group) && (turn === Infinity || mayBeLate.has(record.offset))) continue;
    if (turn >= latest.turn) latest = { turn, record };
    else
      report(
        'reordered',
        `${group.name} handled ${place(record)} before ${place(latest.record)}, of key ${record.key}`,
      );
  }
}

/** Once a record is repeated, the newest that its key had reached must run again, or the old one has the last word. */
function checkRepeats(group: Group, calls: readonly Call[], report: Report): void {
  const successes = calls.filter(({ ok }) => ok);
  const lastTurn = new Map(successes.map(({ offset }, turn) => [offset, turn]));
  const handled = new Set<number>();
  let newest = -1;
  for (const [turn, call] of successes.entries()) {
    const mayBeLate = call.replayed && !keepsKeyOrder(group);
    if (handled.has(call.offset) && !mayBeLate && (lastTurn.get(newest) as number) < turn)
      report('stale', `${group.name} repeated ${place(call)} after its last call for offset ${newest}`);
    handled.add(call.offset);
    newest = Math.max(newest, call.offset);
  }
}
