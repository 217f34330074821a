import { resolveConnection } from '../auth/connection-options.ts';
import { type ConsumerDriver, describeConsumer, driveConsumer } from '../consumer/driver.ts';
import { configError, isKitError, messageOf } from '../errors.ts';
import { createCluster } from '../kafka/cluster.ts';
import { createGroupMember } from '../kafka/group-member.ts';
import { createFetcher, type Fetcher } from '../kafka/read/fetch.ts';
import { partitionsOf } from '../kafka/read/leaders.ts';
import { deadlineIn, pause } from '../runtime/deadline.ts';
import { variable } from '../runtime/environment.ts';
import { kitLogger } from '../runtime/telemetry.ts';
import { type Assignment, type GroupLink, openAssignment } from './assignment.ts';
import { connectionFor } from './batch.ts';
import { namesUnder } from './names.ts';
import { poll } from './poll-loop.ts';
import { type RunnerOptions, runnerSettings } from './runner-options.ts';

export interface RunnerReport {
  /** Records that were settled, counting a redelivery again. */
  readonly records: number;
}

interface Runner extends GroupLink {
  readonly options: RunnerOptions;
  readonly driver: ConsumerDriver;
  readonly fetch: Fetcher;
  readonly rebalanceTimeoutMs: number;
  readonly stopped: AbortSignal;
  records: number;
  stop(): void;
  fail(error: unknown): void;
}

/**
 * Drives a `createConsumer` handler from a consumer group, for a container or a one-off job. Delivery is at
 * least once. It resolves after a clean stop, and once it has started it rides out outages of the cluster.
 */
export async function runConsumer(
  handler: (...args: never[]) => unknown,
  options: RunnerOptions = {},
): Promise<RunnerReport> {
  const settings = runnerSettings(options);
  const consumer = describeConsumer(handler);
  const connection = connectionFor(consumer, options);
  const resolved = resolveConnection(connection);
  const names = namesUnder(resolved.topicPrefix);
  const ownGroup = options.groupId ?? consumer.groupId;
  const groupId = ownGroup === undefined ? variable('CONSUMER_GROUP_ID') : names.group(ownGroup);
  if (!groupId)
    throw configError('The runner needs a consumer group. Pass groupId, or set CONSUMER_GROUP_ID.');
  const topics = consumer.topics.map(names.topic);
  const driver = driveConsumer(handler, { connection, groupId: ownGroup });

  // A waiting fetch would hold up heartbeats on a shared connection.
  const [cluster, fetching] = [createCluster(resolved), createCluster(resolved)];
  const rebalanceTimeoutMs = settings.batchTimeoutMs + settings.timeoutMs;
  const { sessionTimeoutMs } = settings;
  const member = createGroupMember(cluster, { groupId, topics, sessionTimeoutMs, rebalanceTimeoutMs });
  const stopping = new AbortController();
  const failures: unknown[] = [];
  const startingSizes = new Map<string, number>();
  const runner: Runner = {
    ...{ cluster, groupId, member, settings, options, driver, rebalanceTimeoutMs, startingSizes },
    fetch: createFetcher(fetching),
    stopped: stopping.signal,
    records: 0,
    stop: () => stopping.abort(),
    fail(error) {
      failures.push(error);
      stopping.abort();
    },
  };
  const unlink = onAbort(options.signal, runner.stop);

  try {
    // A wrong address or topic should fail now, and not be retried for ever.
    for (const topic of topics) {
      const partitions = await partitionsOf(cluster, topic, deadlineIn(settings.timeoutMs, runner.stopped));
      startingSizes.set(topic, partitions.length);
    }
    while (!runner.stopped.aborted) await serveAssignment(runner);
  } catch (error) {
    if (!runner.stopped.aborted) failures.push(error);
  } finally {
    unlink();
    await member.leave(deadlineIn(Math.min(settings.timeoutMs, 5000)));
    cluster.close();
    fetching.close();
    await driver.close();
  }
  if (failures.length > 0) throw failures[0];
  return { records: runner.records };
}

/** Returns the function that undoes it. */
function onAbort(signal: AbortSignal | undefined, listener: () => void): () => void {
  if (signal?.aborted) listener();
  signal?.addEventListener('abort', listener);
  return () => signal?.removeEventListener('abort', listener);
}

/** An outage means joining again. Anything else ends the run. */
function recover(runner: Runner, error: unknown): void {
  if (!isKitError(error) || !error.retriable) runner.fail(error);
  else if (error.code !== 'ABORTED')
    kitLogger().warn('Joining the group again', { reason: messageOf(error) });
}

/** Joins the group, and works until the next rebalance, outage or stop. */
async function serveAssignment(runner: Runner): Promise<void> {
  const { settings, options, member } = runner;
  const giveUp = new AbortController();
  const released = new AbortController();
  const unlink = onAbort(runner.stopped, () => giveUp.abort());
  let heartbeats: Promise<void> | undefined;
  let assignment: Assignment | undefined;
  const notify = async (hook: RunnerOptions['onBatch'], { commit }: Assignment): Promise<void> => {
    try {
      await hook?.({ records: runner.records, commit });
    } catch (error) {
      runner.fail(error);
    }
  };

  try {
    const partitions = await member.join(
      deadlineIn(runner.rebalanceTimeoutMs + settings.timeoutMs, runner.stopped),
    );
    heartbeats = sendHeartbeats(runner, released.signal, () => giveUp.abort());
    const held = await openAssignment(runner, partitions, giveUp.signal);
    assignment = held;
    const settled = (count: number): Promise<void> => {
      runner.records += count;
      return notify(options.onBatch, held);
    };
    if ((await poll({ ...runner, assignment, settled, signal: giveUp.signal })) === 'idle') runner.stop();
  } catch (error) {
    recover(runner, error);
  }

  if (assignment) {
    await notify(options.onRelease, assignment);
    if (settings.commitIntervalMs !== undefined) {
      // A stop that could not commit was not clean, and the caller should hear of it.
      await assignment
        .commit()
        .catch((error) => (runner.stopped.aborted ? runner.fail(error) : recover(runner, error)));
    }
    assignment.release();
  }
  unlink();
  released.abort();
  await heartbeats;
}

/** Goes on through a rebalance, so that the member stays in the group while it ends its batch. */
async function sendHeartbeats(runner: Runner, released: AbortSignal, giveUp: () => void): Promise<void> {
  const { sessionTimeoutMs } = runner.settings;
  for (;;) {
    await pause(Math.min(sessionTimeoutMs / 6, 3000), { at: Infinity, signal: released });
    if (released.aborted) return;
    const isCurrent = await runner.member.heartbeat(deadlineIn(sessionTimeoutMs, released)).catch((error) => {
      recover(runner, error);
      return false;
    });
    if (!isCurrent) giveUp();
  }
}
