// The verdict. It imports nothing from the kit, and works only on what outside witnesses saw.

/** A record that was posted, and what the HTTP answer said of it. `unknown` means that there was no such answer. */
export interface Posted {
  readonly id: string;
  readonly key: string;
  readonly value: string;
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
  readonly value: string;
}

export interface GroupEvidence {
  readonly name: string;
  readonly keepsKeyOrder: boolean;
  /** Each call of the handler that succeeded, in the order they happened. */
  readonly handled: readonly Position[];
  /** The records that its dead letters still hold. */
  readonly held: readonly Position[];
}

export interface Evidence {
  readonly posted: readonly Posted[];
  /** In offset order within each partition. */
  readonly log: readonly Logged[];
  /** The ids that the producer's dead letters still hold. */
  readonly queued: readonly string[];
  readonly groups: readonly GroupEvidence[];
}

export interface Verdict {
  /** Reported as written or queued. */
  readonly accepted: number;
  /** Accepted, and then missing, changed, or neither handled nor held by some group. */
  readonly lost: number;
  /** Reported as written, and in the log more than once. */
  readonly duplicated: number;
  /** First handled before an earlier record of its key, by a group that keeps key order. */
  readonly reordered: number;
  /** In the log more than once after passing through the producer's queue, which is at least once. */
  readonly rewrittenByReplay: number;
  /** Handler calls beyond the first, as Lambda delivers at least once. */
  readonly redelivered: number;
  /** Records that consumers' dead letters hold, and that were never handled. */
  readonly held: number;
  /** The first few faults of each kind, in words. */
  readonly findings: readonly string[];
}

const place = ({ partition, offset }: Position): string => `${partition}@${offset}`;

export function checkLedger({ posted, log, queued, groups }: Evidence): Verdict {
  const counts = {
    accepted: 0,
    lost: 0,
    duplicated: 0,
    reordered: 0,
    rewrittenByReplay: 0,
    redelivered: 0,
    held: 0,
  };
  const findings: string[] = [];
  const fault = (kind: 'lost' | 'duplicated' | 'reordered', text: string): void => {
    if (++counts[kind] <= 5) findings.push(`${kind}: ${text}`);
  };
  const copiesOf = Map.groupBy(log, (record) => record.id);
  const stillQueued = new Set(queued);
  const outcomes = groups.map((group) => {
    const handled = new Set(group.handled.map(place));
    const held = new Set(group.held.map(place));
    counts.redelivered += group.handled.length - handled.size;
    counts.held += [...held].filter((position) => !handled.has(position)).length;
    return { name: group.name, settled: new Set([...handled, ...held]) };
  });

  function whyLost(record: Posted, copies: readonly Logged[]): string | undefined {
    if (copies.length === 0)
      return record.status === 'queued' && stillQueued.has(record.id) ? undefined : 'is nowhere';
    if (copies.some(({ key, value }) => key !== record.key || value !== record.value))
      return 'has other bytes in the log';
    const isReported = ({ partition, offset }: Logged): boolean =>
      partition === record.partition && offset === record.offset;
    // A broker that recognises a retry may no longer know its offset.
    if ((record.offset ?? -1) >= 0 && !copies.some(isReported))
      return 'is not at the offset that was reported';
    const group = outcomes.find(({ settled }) => !copies.some((copy) => settled.has(place(copy))));
    return group && `is at ${copies.map(place)}, and ${group.name} neither handled it nor holds it`;
  }

  for (const record of posted) {
    const copies = copiesOf.get(record.id) ?? [];
    if (copies.length > 1 && record.status === 'written')
      fault('duplicated', `${record.id} is at ${copies.map(place)}`);
    else if (copies.length > 1) counts.rewrittenByReplay++;
    if (record.status !== 'written' && record.status !== 'queued') continue;
    counts.accepted++;
    const reason = whyLost(record, copies);
    if (reason) fault('lost', `${record.id} was ${record.status} and ${reason}`);
  }

  const byKey = Map.groupBy(log, (record) => `${record.partition} ${record.key}`);
  for (const group of groups.filter(({ keepsKeyOrder }) => keepsKeyOrder)) {
    const firstTurn = new Map(
      group.handled.map((position, turn) => [place(position), turn] as const).reverse(),
    );
    for (const records of byKey.values()) {
      let latest = { turn: -1, at: '' };
      for (const record of records) {
        const turn = firstTurn.get(place(record)) ?? Infinity;
        if (turn < latest.turn)
          fault(
            'reordered',
            `${group.name} handled ${place(record)} before ${latest.at}, of key ${record.key}`,
          );
        else latest = { turn, at: place(record) };
      }
    }
  }
  return { ...counts, findings };
}
