import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { LocalFunction } from '../lib/local/functions/function.ts';
import type { LocalRun } from '../lib/local/run.ts';
import type { FaultProxy } from '../test/support/fault-proxy.ts';
import { minuteMs, outageFile, retryMinutes } from './app/groups.ts';
import type { Load } from './load.ts';
import type { Random } from './random.ts';

export const sessionLifetimeMs = 6000;

/** Counts of what the faults have brought about. */
export interface Sightings {
  /** Scheduled drains that could not write the producer's letters. */
  failedDrains: number;
  /** Letters that went through a bucket. */
  largeLetters: number;
  /** Batches that Lambda gave up on. */
  failureRecords: number;
  /** Deliveries that an open breaker left in Kafka. */
  batchesHeld: number;
  /** Records that became letters for killing their process. */
  crashesFound: number;
}

export interface Stage {
  readonly run: LocalRun;
  /** Between the functions and each broker. */
  readonly proxies: readonly FaultProxy[];
  readonly load: Load;
  readonly producer: LocalFunction;
  readonly consumers: readonly LocalFunction[];
  readonly replays: readonly LocalFunction[];
  readonly seen: Sightings;
  readonly ledgerDir: string;
  readonly signal: AbortSignal;
}

/** Does its harm, repairs it, and resolves to how often it really struck. */
type Fault = (stage: Stage, random: Random) => Promise<number>;

const wait = (ms: number, { signal }: Stage): Promise<void> => sleep(ms, undefined, { signal });

/** Waits until `happened`, and says whether it did within a minute. */
export async function waitUntil(happened: () => boolean, stage: Stage): Promise<boolean> {
  for (const end = Date.now() + 60_000; !happened() && Date.now() < end; ) await wait(100, stage);
  return happened();
}

/** One more than the default `maxReplays`. */
const drainsToOutlast = 6;

async function withoutBrokers<T>({ proxies }: Stage, meanwhile: () => Promise<T>): Promise<T> {
  for (const proxy of proxies) proxy.refuse();
  return meanwhile().finally(() => {
    for (const proxy of proxies) proxy.restore();
  });
}

const brokerFaults: Record<string, Fault> = {
  async brokerKilled(stage, random) {
    const { kafka } = stage.run;
    const brokerId = random.pick(kafka.brokerIds);
    await kafka.killBroker(brokerId);
    await wait(1000 + random.below(7000), stage);
    await kafka.restartBroker(brokerId);
    return 1;
  },
  async leaderMoved(stage, random) {
    const { kafka } = stage.run;
    const partition = random.below(6);
    // Two brokers in turn, since the first may be the leader already.
    for (const brokerId of random.shuffled(kafka.brokerIds).slice(1)) {
      await kafka.moveLeader('payments', partition, brokerId);
      await wait(500, stage);
    }
    return 1;
  },
};

const networkFaults: Record<string, Fault> = {
  /** The traffic is encrypted, so this loses the next response of any kind. Under load, nearly all answer a write. */
  async acknowledgementDropped(stage, random) {
    const dropped = (): number =>
      stage.proxies.reduce((sum, proxy) => sum + proxy.counts.droppedResponses, 0);
    const before = dropped();
    for (const as of ['reset', 'reset', 'reset', 'reset', 'silence'] as const) {
      await Promise.race([random.pick(stage.proxies).dropNextResponse({ as }), wait(1000, stage)]);
      await wait(300, stage);
    }
    return dropped() - before;
  },
  async socketHalfOpen(stage) {
    const count = (): number => stage.proxies.reduce((sum, proxy) => sum + proxy.openConnections(), 0);
    await waitUntil(() => count() > 0, stage);
    const open = count();
    for (const proxy of stage.proxies) proxy.swallowExisting();
    await wait(2500, stage);
    return open;
  },
  /** For longer than the producer tries, so that it must queue. */
  async clusterUnreachable(stage) {
    await withoutBrokers(stage, () => wait(5000, stage));
    return 1;
  },
};

const functionFaults: Record<string, Fault> = {
  async functionKilled(stage, random) {
    const targets = [stage.producer, ...stage.consumers, ...stage.replays];
    const kills = targets.map((target) => killWhileBusy(target, random.below(15), stage));
    return (await Promise.all(kills)).filter(Boolean).length;
  },
  /** As on Lambda, an environment keeps its credentials, and is replaced before they end. */
  async credentialsRotated(stage) {
    const rotations = [stage.producer, ...stage.consumers, ...stage.replays].map(async (target) => {
      const revoke = stage.run.roles.rotate(target.config.roleArn);
      await target.recycle();
      revoke();
    });
    return (await Promise.all(rotations)).length;
  },
};

const outageOf =
  (service: 'sqs' | 'dynamodb'): Fault =>
  async (stage, random) => {
    const restore = stage.run.aws.takeAway(service);
    await wait(3000 + random.below(3000), stage).finally(restore);
    return 1;
  };

const storeFaults = { sqsAway: outageOf('sqs'), dynamoDbAway: outageOf('dynamodb') };

const dependencyFaults: Record<string, Fault> = {
  /** For longer than a record is retried, and than Lambda retries a batch. It counts if a breaker held a batch. */
  async dependencyDown(stage) {
    const [file, before] = [join(stage.ledgerDir, outageFile), stage.seen.batchesHeld];
    writeFileSync(file, '');
    const held = waitUntil(() => stage.seen.batchesHeld > before, stage);
    await Promise.all([held, wait((retryMinutes + 2) * minuteMs, stage)]).finally(() => rmSync(file));
    return Number(await held);
  },
};

async function killWhileBusy(target: LocalFunction, afterMs: number, stage: Stage): Promise<boolean> {
  const busy = (): number | undefined => target.processes().find((candidate) => candidate.busy)?.pid;
  for (const end = Date.now() + 5000; Date.now() < end; await wait(2, stage)) {
    if (!busy()) continue;
    await wait(afterMs, stage);
    const pid = busy();
    if (pid) return process.kill(pid, 'SIGKILL');
  }
  return false;
}

/** With no requests, the producer's processes stay frozen, holding connections whose sessions end meanwhile. */
async function freezePastSession(stage: Stage): Promise<number> {
  const frozen = await stage.load.whileQuiet(async () => {
    await wait(sessionLifetimeMs + 500, stage);
    return stage.producer.processes().length;
  });
  await wait(1000, stage);
  return frozen;
}

/** The cluster stays out of reach for more drains than a letter has replays. */
async function outlastReplays(stage: Stage): Promise<number> {
  const enough = stage.seen.failedDrains + drainsToOutlast;
  return Number(await withoutBrokers(stage, () => waitUntil(() => stage.seen.failedDrains >= enough, stage)));
}

/** Faults of one lane follow each other, so that at most one broker is down. The lanes overlap. */
const lanes = [brokerFaults, networkFaults, functionFaults, storeFaults, dependencyFaults];

export const faultNames = [...lanes.flatMap(Object.keys), 'frozenPastSession', 'longClusterOutage'];

/** What a long run leaves out of some rounds. */
export interface RoundKind {
  /** The long outages, during which nothing is handled. */
  readonly stalls: boolean;
  /** The faults that replace processes, which would hide a leak in them. */
  readonly replaces: boolean;
}

/** Each fault once, in an order and with pauses that `randomFor` decides. */
export async function faultRound(
  stage: Stage,
  randomFor: (lane: number) => Random,
  struck: (name: string, count: number) => void,
  { stalls, replaces }: RoundKind,
): Promise<void> {
  // First, since no drain runs for a minute after one is killed.
  if (stalls) struck('longClusterOutage', await outlastReplays(stage));
  const running = lanes.map(async (faults, lane) => {
    if ((faults === functionFaults && !replaces) || (faults === dependencyFaults && !stalls)) return;
    const random = randomFor(lane);
    for (const [name, fault] of random.shuffled(Object.entries(faults))) {
      await wait(random.below(2000), stage);
      struck(name, await fault(stage, random));
    }
  });
  await Promise.all(running);
  await wait(2000, stage);
  if (stalls) struck('frozenPastSession', await freezePastSession(stage));
}
