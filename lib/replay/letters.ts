import { randomUUID } from 'node:crypto';
import { type Deadline, deadlineIn, remainingMs } from '../runtime/deadline.ts';
import { type Cursor, decodeCursor, encodeCursor } from './cursor.ts';
import { compileFilter } from './filter.ts';
import { requestError } from './parse-request.ts';
import type { CancelRunRequest, LettersReport, LettersRequest, ReplayLettersRequest } from './request.ts';
import type { Cluster, Run, Stop } from './run.ts';
import type { ReplaySource } from './sources.ts';
import { bucketStore } from './stores/bucket-store.ts';
import { queueStore } from './stores/queue-store.ts';
import type { Store, StoreContext, StoreKind } from './stores/store.ts';
import { topicStore } from './stores/topic-store.ts';
import { sweep } from './sweep.ts';
import { createTally } from './tally.ts';
import { targetOf } from './targets.ts';

export interface Setting {
  readonly sources: readonly ReplaySource[];
  readonly cluster: Cluster;
  readonly defaults: Pick<ReplayLettersRequest, 'maxReplays' | 'ratePerSecond'>;
}

const defaultMaxReplays = 5;

interface Place {
  readonly source: ReplaySource;
  readonly kind: StoreKind;
  open(context: StoreContext): Store;
}

/** The bucket comes before the queue, whose notices of failure records go once those have. */
function placesOf(source: ReplaySource, cluster: Cluster): Place[] {
  const { queueUrl, bucket, functionName, deadLetterTopic } = source;
  const places: Place[] = [];
  const add = (kind: StoreKind, open: Place['open']) => places.push({ source, kind, open });
  if (bucket && functionName) add('bucket', (context) => bucketStore(bucket, context));
  if (bucket && deadLetterTopic)
    add('topic', (context) => topicStore(cluster.topicPrefix + deadLetterTopic, bucket, cluster, context));
  if (queueUrl) add('queue', (context) => queueStore(queueUrl, bucket, context));
  return places;
}

function placeIndex(places: readonly Place[], cursor: Cursor): number {
  const index = places.findIndex(
    ({ source, kind }) => source.name === cursor.source && kind === cursor.store,
  );
  if (index < 0)
    throw requestError('"cursor" is from a run on another source. Send it with the request that gave it.');
  return index;
}

function startRun(
  request: LettersRequest,
  { cluster, defaults }: Setting,
  cursor: Cursor | undefined,
  deadline: Deadline,
): Run {
  const { action = 'replay' } = request;
  const options = request as ReplayLettersRequest;
  const budgetMs = remainingMs(deadline);
  return {
    id: cursor?.run ?? randomUUID(),
    startedAt: cursor?.startedAt ?? Date.now(),
    taken: cursor?.taken ?? 0,
    action,
    changes: (action === 'replay' || action === 'discard') && !options.dryRun,
    matcher: compileFilter(
      request.action === 'show' ? { id: request.id } : (request.filter ?? {}),
      cluster.topicPrefix,
    ),
    limit: options.limit ?? Number.POSITIVE_INFINITY,
    maxReplays: options.maxReplays ?? defaults.maxReplays ?? defaultMaxReplays,
    ratePerSecond: options.ratePerSecond ?? defaults.ratePerSecond ?? Number.POSITIVE_INFINITY,
    republish: options.republish ?? false,
    written: 0,
    nextSendAt: 0,
    cluster,
    tally: createTally(),
    workUntil: deadlineIn(budgetMs - Math.min(15_000, budgetMs / 3)),
    deadline,
  };
}

/** Lists, shows, replays or discards. A source that fails is reported, and the others still run. */
export async function runLetters(
  request: LettersRequest,
  setting: Setting,
  deadline: Deadline,
): Promise<LettersReport> {
  const resumed = request.cursor === undefined ? undefined : decodeCursor(request.cursor);
  const run = startRun(request, setting, resumed, deadline);
  const places = setting.sources.flatMap((source) => placesOf(source, setting.cluster));
  const start = resumed ? placeIndex(places, resumed) : 0;
  const targets = new Map(setting.sources.map((source) => [source, targetOf(source, run)]));
  const counts = { remaining: 0, hidden: 0 };
  let stoppedBy: Stop | undefined;
  let cursor: string | undefined;

  for (const [index, { source, kind, open }] of places.entries()) {
    run.written = 0;
    const position = resumed && index === start ? resumed.position : {};
    const store = open({ run: run.id, position, deadline });
    const target = targets.get(source);
    const report = (error: unknown): undefined => void run.tally.problem(source.name, error);
    if (target && !target.outage && index >= start && stoppedBy !== 'deadline' && stoppedBy !== 'limit') {
      const stop = await sweep(store, source, target, run).catch(
        (error) => report(error) ?? ('error' as const),
      );
      // A page that got nowhere would be followed by more of the same.
      const advanced = index > start || run.taken > (resumed?.taken ?? 0) || store.advanced();
      const paginated = (request.paginate ?? resumed !== undefined) && stop === 'deadline' && advanced;
      const next = await store.close(paginated).catch(report);
      if (paginated && next) {
        const { id, startedAt, taken } = run;
        cursor = encodeCursor({
          run: id,
          startedAt,
          taken,
          source: source.name,
          store: kind,
          position: next,
        });
      }
      stoppedBy = stop ?? stoppedBy;
    }
    const count = await store.count(run.written).catch(report);
    counts.remaining += count?.remaining ?? 0;
    counts.hidden += count?.hidden ?? 0;
  }
  const dryRun = 'dryRun' in request && request.dryRun === true;
  return {
    action: run.action,
    dryRun,
    complete: !stoppedBy,
    stoppedBy,
    cursor,
    ...counts,
    ...run.tally.totals(),
  };
}

export async function cancelRun(
  request: CancelRunRequest,
  setting: Setting,
  deadline: Deadline,
): Promise<LettersReport> {
  const cursor = decodeCursor(request.cursor);
  const places = setting.sources.flatMap((source) => placesOf(source, setting.cluster));
  const store = (places[placeIndex(places, cursor)] as Place).open({ ...cursor, deadline });
  await store.close(false);
  const { remaining } = await store.count(0);
  return { action: 'cancel', dryRun: false, complete: true, remaining, hidden: 0, ...createTally().totals() };
}
