import { isKitError, type KitError } from '../../errors.ts';
import type { Run } from '../run.ts';
import type { ReplaySource } from '../sources.ts';
import { bucketStore } from './bucket-store.ts';
import { queueStore } from './queue-store.ts';
import type { Position, Store } from './store.ts';
import { topicStore } from './topic-store.ts';

/** A source's bucket, letter topic and queue as one store, so that a key's letters are sorted across them. */
export interface SourceStore extends Store {
  /** Whether a part could not be read, and was left out. */
  readonly incomplete: boolean;
}

function partsOf(source: ReplaySource, run: Run, position: Position): Store[] {
  const { queueUrl, bucket, functionName, deadLetterTopic } = source;
  const { cluster } = run;
  const context = { run: run.id, position, deadline: run.deadline };
  const parts: Store[] = [];
  if (bucket && functionName) parts.push(bucketStore(bucket, context));
  if (bucket && deadLetterTopic)
    parts.push(topicStore(cluster.topicPrefix + deadLetterTopic, bucket, cluster, context));
  if (queueUrl) parts.push(queueStore(queueUrl, bucket, context));
  return parts;
}

/** `close` and `count` never reject: a part that fails is reported as one of the run's problems. */
export function sourceStore(source: ReplaySource, run: Run, position: Position): SourceStore {
  const parts = partsOf(source, run, position);
  const broken = new Set<Store>();
  const owners = new Map<string, Store>();
  const report = (error: unknown): undefined => void run.tally.problem(source.name, error);

  return {
    get incomplete() {
      return broken.size > 0;
    },
    async next() {
      for (const part of parts.filter((each) => !broken.has(each))) {
        try {
          const batch = await part.next();
          for (const { id } of batch) owners.set(id, part);
          if (batch.length > 0) return batch;
        } catch (error) {
          // What is out of reach for now may hold a key's earlier letters.
          if (run.keepsOrder && isKitError(error) && error.retriable) throw error;
          broken.add(part);
          report(error);
        }
      }
      return [];
    },
    keep(id) {
      owners.get(id)?.keep(id);
      owners.delete(id);
    },
    async remove(ids) {
      const errors = new Map<string, KitError | undefined>();
      for (const part of parts) {
        const own = ids.filter((id) => owners.get(id) === part);
        if (own.length === 0) continue;
        for (const [index, error] of (await part.remove(own)).entries())
          errors.set(own[index] as string, error);
      }
      for (const id of ids) if (!errors.get(id)) owners.delete(id);
      return ids.map((id) => errors.get(id));
    },
    advanced: () => parts.some((part) => part.advanced()),
    crowded: () => parts.some((part) => part.crowded()),
    full: () => parts.some((part) => part.full()),
    waitingMs: () => parts.reduce((sum, part) => sum + (part.waitingMs?.() ?? 0), 0),
    closingMs: () => parts.reduce((sum, part) => sum + part.closingMs(), 0),
    async close(continuing) {
      // The queue is last, and must not keep letters hidden for a page that cannot come.
      let next: Position | undefined = continuing ? {} : undefined;
      for (const part of parts) {
        const own: Position | undefined = await part.close(next !== undefined).catch(report);
        next = next && own && { ...next, ...own };
      }
      return next;
    },
    async count(written) {
      const total = { remaining: 0, hidden: 0 };
      for (const part of parts) {
        const count = await part.count(source.deadLetterTopic ? 0 : written).catch(report);
        total.remaining += count?.remaining ?? 0;
        total.hidden += count?.hidden ?? 0;
      }
      return total;
    },
  };
}
