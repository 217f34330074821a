import { KitError } from '../../errors.ts';
import { asKitError, isExpiry, retryDelayMs } from '../../kafka/retry.ts';
import { pause } from '../../runtime/deadline.ts';
import type { Draft } from '../draft.ts';
import { choosePartition } from '../partitioner.ts';
import { type DeliveryContext, reportRetry } from './context.ts';
import type { Identities } from './identity.ts';
import { addRun, createLane, detach } from './lane.ts';
import { settle, settleAll, sharedDeadline } from './send.ts';
import type { Lane, Run, Send, TopicState } from './state.ts';
import { createTopicState } from './topic-state.ts';

/** Gives each record its partition, once, and in the order of the sends. */
export interface Router {
  route(send: Send): void;
  /** Places a lane's records again, ahead of later sends, because its partition no longer exists. */
  reroute(lane: Lane): void;
  /** Drops the send's records that still wait for metadata, and gives the last error that held them up. */
  withdraw(send: Send): KitError | undefined;
  /** Makes the next send to each topic look it up again. */
  distrustMetadata(): void;
}

const drainPollMs = 10;

export function createRouter(
  context: DeliveryContext,
  identities: Identities,
  schedule: (lane: Lane) => void,
): Router {
  const { cluster, settings } = context;
  const topics = new Map<string, TopicState>();

  function topicNamed(name: string): TopicState {
    const topic = topics.get(name) ?? createTopicState(name, cluster, settings.maxBatchBytes);
    topics.set(name, topic);
    return topic;
  }

  function route(send: Send): void {
    const byTopic = new Map<string, number[]>();
    send.records.forEach(({ topic }, index) => {
      if (send.outcomes[index]) return;
      const indexes = byTopic.get(topic);
      if (indexes) indexes.push(index);
      else byTopic.set(topic, [index]);
    });
    for (const [name, indexes] of byTopic) {
      const topic = topicNamed(name);
      if (topic.waiting.size === 0 && isCurrent(topic, send, indexes) && adoptCount(topic)) {
        place(topic, send, indexes);
      } else {
        topic.waiting.set(send, indexes);
        if (!topic.routing) void routeWaiting(topic);
      }
    }
  }

  function reroute({ topic, runs }: Lane): void {
    const waiting = new Map(topic.waiting);
    for (const run of [...runs]) {
      const indexes = [...(waiting.get(run.send) ?? []), ...detach(run)];
      waiting.set(
        run.send,
        indexes.sort((a, b) => a - b),
      );
    }
    topic.waiting.clear();
    for (const [send, indexes] of [...waiting].sort(([a], [b]) => a.order - b.order)) {
      topic.waiting.set(send, indexes);
    }
    if (!topic.routing) void routeWaiting(topic);
  }

  /** A partition beyond the known ones may have just been added, so it calls for a newer lookup. */
  function isCurrent(topic: TopicState, send: Send, indexes: readonly number[]): boolean {
    if (topic.loadedAt === 0) return false;
    if (topic.loadedAt > send.startedAt) return true;
    if (send.startedAt - topic.loadedAt >= settings.metadataMaxAgeMs) return false;
    return indexes.every((index) => (send.records[index]?.partition ?? 0) < topic.leaders.length);
  }

  /** A new count moves keys to other partitions, so it waits until no earlier record could be overtaken. */
  function adoptCount(topic: TopicState): boolean {
    if (topic.runs === 0) topic.partitionCount = topic.leaders.length;
    return topic.partitionCount === topic.leaders.length;
  }

  async function routeWaiting(topic: TopicState): Promise<void> {
    topic.routing = true;
    for (let failures = 0; topic.waiting.size > 0; ) {
      const deadline = sharedDeadline(topic.waiting.keys(), context.signal());
      // It shares the lookup's round trip.
      if (settings.idempotent && topic.lanes.size === 0) identities.prefetch(deadline);
      try {
        await topic.refresh(deadline);
        while (topic.waiting.size > 0 && !adoptCount(topic)) {
          await pause(drainPollMs, { at: Infinity });
        }
        for (const [send, indexes] of topic.waiting) {
          topic.waiting.delete(send);
          place(topic, send, indexes);
        }
      } catch (cause) {
        const error = asKitError(cause);
        if (!error.retriable) {
          const refused = [...topic.waiting];
          topic.waiting.clear();
          for (const [send, indexes] of refused) settleAll(send, indexes, { status: 'failed', error });
        } else if (isExpiry(error)) {
          // The timers of the sends that ran out must fire before the rest are tried again.
          if (topic.waiting.size > 0) await pause(1, { at: Infinity });
        } else {
          topic.lastError = error;
          reportRetry(context, { topic: topic.name, partition: undefined, attempt: ++failures, error });
          await pause(retryDelayMs(failures), { at: Infinity, signal: deadline.signal });
        }
      }
    }
    topic.lastError = undefined;
    topic.routing = false;
    if (topic.lanes.size === 0) topics.delete(topic.name);
  }

  function partitionOf(topic: TopicState, record: Draft, size: number): number {
    const count = topic.partitionCount;
    const partition =
      record.partition ??
      choosePartition(settings.partitioner, record, count) ??
      topic.sticky(size, topic.leaders);
    if (Number.isInteger(partition) && partition >= 0 && partition < count) return partition;
    const source = record.partition === undefined ? 'The partitioner chose' : 'The record names';
    const chosen = typeof partition === 'number' ? `partition ${partition}` : `a ${typeof partition}`;
    throw new KitError(
      'UNKNOWN_PARTITION',
      `${source} ${chosen}, and topic "${topic.name}" has partitions 0 to ${count - 1}.`,
    );
  }

  function place(topic: TopicState, send: Send, indexes: readonly number[]): void {
    const runs = new Map<number, Run>();
    const refused: [number, KitError][] = [];
    for (const index of indexes) {
      try {
        const partition = partitionOf(topic, send.records[index] as Draft, send.sizes[index] as number);
        const run = runs.get(partition);
        if (run) {
          run.indexes.push(index);
        } else {
          const lane = topic.lanes.get(partition) ?? createLane(topic, partition);
          topic.lanes.set(partition, lane);
          runs.set(partition, addRun(lane, send, index));
        }
      } catch (error) {
        refused.push([index, asKitError(error)]);
      }
    }
    for (const { lane } of runs.values()) schedule(lane);
    for (const [index, error] of refused) settle(send, index, { status: 'failed', error });
  }

  return {
    route,
    reroute,
    withdraw(send) {
      let lastError: KitError | undefined;
      for (const topic of topics.values()) if (topic.waiting.delete(send)) lastError ??= topic.lastError;
      return lastError;
    },
    distrustMetadata() {
      for (const topic of topics.values()) topic.loadedAt = 0;
    },
  };
}
