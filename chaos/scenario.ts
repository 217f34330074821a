import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { readOutputs } from '../lib/cdk/outputs.ts';
import { invokeForResult, type LocalFunction } from '../lib/local/functions/function.ts';
import type { LocalRun } from '../lib/local/run.ts';
import type { LettersReport, ParkedReport } from '../lib/replay/request.ts';
import type { FaultProxy } from '../test/support/fault-proxy.ts';
import { faultNames, faultRound } from './faults.ts';
import { checkLedger, type Evidence, type Posted, type Verdict } from './ledger.ts';
import { incurableKeyPrefix, postRecords, startLoad } from './load.ts';
import { seededRandom } from './random.ts';
import { readHandled, readHeld, readLog, totalLag } from './witness.ts';

export interface Scenario {
  readonly run: LocalRun;
  readonly proxies: readonly FaultProxy[];
  readonly ledgerDir: string;
  readonly seed: number;
  /** Faults go on until this many records are accepted. */
  readonly records: number;
  readonly recordsPerSecond: number;
  /** With fewer keys there is more poison, and more is parked behind it. */
  readonly keyCount: number;
  /** Sends the whole load through the lossy producer. */
  readonly lossy: boolean;
  readonly signal: AbortSignal;
  readonly say: (text: string) => void;
}

export interface Outcome extends Verdict {
  /** How often each fault struck. */
  readonly faults: Readonly<Record<string, number>>;
  /** The records posted, by what the HTTP answer said of them. */
  readonly answers: Readonly<Record<string, number>>;
  /** Whether the same check found the one record that the lossy producer was given to lose. */
  readonly lossDetected: boolean;
}

const groups = [
  { name: 'parking', keepsKeyOrder: true },
  { name: 'lettering', keepsKeyOrder: false },
];

export async function playScenario(scenario: Scenario): Promise<Outcome> {
  const { run, seed, signal, say } = scenario;
  const { producers, consumers, replays } = readOutputs(run.outputs);
  const urlOf = (name: string): string => producers.find((producer) => producer.name === name)?.url ?? '';
  const functionOf = (name: string): LocalFunction => {
    const output = [...producers, ...consumers, ...replays].find((candidate) => candidate.name === name);
    return run.functions.get(output?.functionName ?? '') as LocalFunction;
  };
  const [source, replay] = [scenario.lossy ? 'lossy' : 'api', functionOf('replay')];
  const faults = Object.fromEntries(faultNames.map((name) => [name, 0]));

  const control = await postControl(urlOf('lossy'), signal);
  const { recordsPerSecond, keyCount } = scenario;
  const load = startLoad({
    url: urlOf(source),
    recordsPerSecond,
    recordsPerRequest: recordsPerSecond / 10,
    keyCount,
    random: seededRandom(seed, 'load'),
  });
  const stage = {
    ...scenario,
    load,
    replay,
    producer: functionOf(source),
    consumers: groups.map(({ name }) => functionOf(name)),
  };
  const calm = new AbortController();
  const replaying = keepReplaying(replay, calm.signal);
  try {
    for (let round = 1; load.accepted < scenario.records || Object.values(faults).includes(0); round++) {
      await faultRound(
        stage,
        (lane) => seededRandom(seed, `round ${round} lane ${lane}`),
        (name, count) => {
          faults[name] = (faults[name] ?? 0) + count;
          say(`Round ${round}: ${name} x${count}, ${load.accepted} accepted`);
        },
      );
    }
  } finally {
    calm.abort();
    await Promise.all([load.stop(), replaying]);
  }

  say('The faults are over. Replaying what is left');
  await sleep(Math.max(0, load.healedAt - Date.now()), undefined, { signal });
  await settle(scenario, replay);

  say('Checking the ledger');
  const heldBy = (name: string) => {
    const { DEAD_LETTER_QUEUE_URL: queueUrl = '', DEAD_LETTER_BUCKET: bucket = '' } =
      functionOf(name).config.variables;
    return readHeld(run.stores.sqs, queueUrl, bucket);
  };
  const evidence: Evidence = {
    posted: load.posted,
    log: await readLog(run.kafka.brokers, signal),
    queued: (await heldBy(source)).flatMap((record) => record.eventId ?? []),
    groups: await Promise.all(
      groups.map(async (group) => ({
        ...group,
        handled: readHandled(join(scenario.ledgerDir, group.name)),
        held: await heldBy(group.name),
      })),
    ),
  };
  const byStatus = [...Map.groupBy(load.posted, (record) => record.status)];
  return {
    ...checkLedger(evidence),
    faults: { ...faults, poisonRecords: load.poisoned },
    answers: Object.fromEntries(byStatus.map(([status, records]) => [status, records.length])),
    lossDetected: checkLedger({ ...evidence, posted: control }).lost === 1,
  };
}

/** Two records through the lossy producer, which reports both as written. */
async function postControl(url: string, signal: AbortSignal): Promise<Posted[]> {
  for (let attempt = 0; ; attempt++) {
    signal.throwIfAborted();
    const records = ['kept', 'dropped'].map((name) => ({
      id: `${name}-${attempt}`,
      key: 'control',
      value: { amountCents: 1 },
    }));
    const posted = await postRecords(url, records);
    if (posted.every((record) => record.status === 'written')) return posted;
  }
}

function replayAll(replay: LocalFunction): Promise<LettersReport> {
  return invokeForResult(replay, { action: 'replay', maxReplays: 1_000_000 });
}

/** Replay races with the consumers throughout, and suffers the same faults. */
async function keepReplaying(replay: LocalFunction, calm: AbortSignal): Promise<void> {
  while (!calm.aborted) {
    await replayAll(replay).catch(() => {});
    await sleep(1000);
  }
}

/** Replays until nothing is left to do. A pipeline that stops making progress is judged as it stands. */
async function settle({ run, signal, say }: Scenario, replay: LocalFunction): Promise<void> {
  const groupIds = groups.map(({ name }) => name);
  let [last, changedAt] = ['', Date.now()];
  while (Date.now() - changedAt < 90_000) {
    const lag = await totalLag(run.kafka.brokers, groupIds);
    const { replayed, deferred, hidden, complete, problems } = await replayAll(replay);
    const { keys } = await invokeForResult<ParkedReport>(replay, { action: 'parked' });
    // A second copy of poison that never heals stays parked behind the first.
    const waiting = keys
      .filter(({ key }) => !key?.startsWith(incurableKeyPrefix))
      .reduce((sum, key) => sum + key.waiting, 0);
    if (complete && lag + replayed + deferred + hidden + waiting + problems.length === 0) return;
    const state = `lag ${lag}, ${replayed} replayed, ${deferred} deferred, ${hidden} hidden, ${waiting} parked`;
    if (state !== last) {
      say([state, ...problems.map((problem) => problem.message)].join('; '));
      [last, changedAt] = [state, Date.now()];
    }
    await sleep(500, undefined, { signal });
  }
  say('Replay has stopped making progress');
}
