import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { readOutputs } from '../lib/cdk/outputs.ts';
import type { LocalFunction } from '../lib/local/functions/function.ts';
import type { LocalRun } from '../lib/local/run.ts';
import { decodeSources, type ReplaySource } from '../lib/replay/sources.ts';
import type { FaultProxy } from '../test/support/fault-proxy.ts';
import { callsFile, groups } from './app/groups.ts';
import { faultNames, faultRound, type Sightings, waitUntil } from './faults.ts';
import type { Folder } from './folder.ts';
import { countExpiring, type Growth, growthOf, measureStores, type Sample, takeSample } from './gauges.ts';
import { checkLedger, type Evidence, type Posted, type Verdict } from './ledger.ts';
import { type Outgoing, type Pace, postRecords, startLoad } from './load.ts';
import { countWaiting, keepReplaying, replayOnce } from './operator.ts';
import { seededRandom } from './random.ts';
import { type LagReader, openLagReader, readCalls, readHeld, readLog, readQueued } from './witness.ts';

export interface Scenario extends Pace {
  readonly run: LocalRun;
  readonly proxies: readonly FaultProxy[];
  readonly seen: Sightings;
  readonly folder: Folder;
  readonly seed: number;
  /** Faults go on until this many records are accepted. */
  readonly records: number;
  /** Sends the whole load through the lossy producer. */
  readonly lossy: boolean;
  /** Ends the faults and the replays early. The run is then judged as it stands. */
  readonly cutShort: AbortSignal;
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
  readonly growth: Growth;
  /** Once every record has come to rest. */
  readonly atRest: Readonly<Record<string, number>>;
  /** The median and the highest of the slowest consumer's lag, in records, while the faults went on. */
  readonly lag: readonly number[];
}

/** Longer than the letters of a killed replay stay hidden. */
const patienceMs = 70_000;

/** Once every fault has struck, one round in this many has the long outages. */
const roundsPerStall = 6;

const mostRounds = 18;

const roundsPerRest = 3;

/** Long enough for poison to heal, and then to be replayed. */
const restMs = 10_000;

/** The load slows down while a consumer is this far behind. Otherwise it would handle most records after the faults. */
const mostLag = 10_000;

export async function playScenario(scenario: Scenario): Promise<Outcome> {
  const { run, seed, folder, cutShort, signal, say } = scenario;
  const { producers, consumers, replays } = readOutputs(run.outputs);
  const urlOf = (name: string): string => producers.find((producer) => producer.name === name)?.url ?? '';
  const functionOf = (name: string): LocalFunction => {
    const output = [...producers, ...consumers, ...replays].find((candidate) => candidate.name === name);
    return run.functions.get(output?.functionName ?? '') as LocalFunction;
  };
  const [source, replay, drain] = [
    scenario.lossy ? 'lossy' : 'api',
    functionOf('replay'),
    functionOf('drain'),
  ];
  const faults = Object.fromEntries(faultNames.map((name) => [name, 0]));

  const control = await postCalmly(urlOf('lossy'), ['kept', 'dropped'], signal);
  const lagReader = await openLagReader(
    run.kafka.brokers,
    groups.map(({ name }) => name),
  );
  const lags: Record<string, number>[] = [];
  const load = startLoad({
    ...scenario,
    url: urlOf(source),
    random: seededRandom(seed, 'load'),
    isBehind: () => highest(lags.at(-1)) > mostLag,
    onAnswer: (records) => folder.add('posted', records),
  });
  const stage = {
    ...scenario,
    load,
    ledgerDir: folder.path,
    replays: [replay, drain],
    producer: functionOf(source),
    consumers: groups.map(({ name }) => functionOf(name)),
  };
  const calm = new AbortController();
  const samples: Sample[] = [];
  async function gauge(): Promise<void> {
    const sample = await takeSample(run, stage).catch((error) => say(`A sample failed: ${error.message}`));
    if (!sample) return;
    samples.push(sample);
    const ownMb = Math.round(process.memoryUsage.rss() / 2 ** 20);
    folder.add('samples', [{ at: Date.now(), accepted: load.accepted, ...sample, ownMb, lags: lags.at(-1) }]);
    say(`${load.accepted} accepted; ${listed({ lag: highest(lags.at(-1)), ...sample }).join(', ')}`);
  }
  const background = [
    keepReplaying(replay, calm.signal),
    // While a broker is down there may be no answer, and the last one stands.
    every(1000, calm.signal, () => lagReader.read().then((lag) => lags.push(lag), ignore)),
    every(10_000, calm.signal, gauge),
  ];
  const queued = () => readQueued(run.stores.sqs, sourceOf(drain, source).queueUrl ?? '');

  /** Lets the backlog of the last faults clear, so that a sample shows what the stores keep. */
  async function rest(): Promise<void> {
    for (const end = Date.now() + patienceMs; Date.now() < end && (await queued()).length > 0; )
      await sleep(2000, undefined, { signal });
    await load.whileQuiet(() => sleep(restMs, undefined, { signal }).then(gauge));
  }

  const isOver = (): boolean =>
    cutShort.aborted ||
    (load.accepted >= scenario.records &&
      !Object.values(faults).includes(0) &&
      scenario.seen.largeLetters > 0);
  try {
    await waitUntil(() => load.accepted >= scenario.recordsPerSecond, stage);
    for (let round = 1; !isOver(); round++) {
      const isOwed = Object.values(faults).includes(0);
      await faultRound(
        stage,
        (lane) => seededRandom(seed, `round ${round} lane ${lane}`),
        (name, count) => {
          faults[name] = (faults[name] ?? 0) + count;
          say(`Round ${round}: ${name} x${count}, ${load.accepted} accepted`);
        },
        { stalls: isOwed || round % roundsPerStall === 1, replaces: isOwed || round === mostRounds },
      );
      if (round % roundsPerRest === 0 && scenario.records > load.accepted) await rest();
      // Little gets through while faults overlap, so a long run takes in most of its records between them.
      const share = Math.min(1, round / mostRounds) * scenario.records;
      while (load.accepted < share && !cutShort.aborted) await sleep(100, undefined, { signal });
    }
  } finally {
    calm.abort();
    await Promise.all([load.stop(), ...background]);
  }

  say('The faults are over. Replaying what is left');
  await sleep(Math.max(0, load.healedAt - Date.now()), undefined, { signal });
  const twins = await postCalmly(urlOf('api'), ['twin', 'twin'], signal);

  const heldBy = (name: string) => {
    const { queueUrl = '', bucket = '' } = sourceOf(replay, name);
    return readHeld(run.stores.sqs, queueUrl, bucket);
  };
  const gather = async (): Promise<Evidence> => ({
    posted: [...load.posted, ...twins],
    queued: await queued(),
    log: await readLog(run.kafka.brokers, signal),
    groups: await Promise.all(
      groups.map(async (group) => ({
        ...group,
        held: await heldBy(group.name),
        calls: readCalls(join(folder.path, callsFile(group))),
      })),
    ),
  });
  const { evidence, verdict } = await settle(scenario, { replay, lagReader, queued, gather });
  await lagReader.close();
  folder.add('posted', twins);
  folder.add('log', evidence.log);
  folder.add('queued', evidence.queued);
  for (const { name, held } of evidence.groups) folder.add(`held-${name}`, held);
  const byStatus = [...Map.groupBy(load.posted, (record) => record.status)];
  const worstLags = lags.map(highest).sort((a, b) => a - b);
  return {
    ...verdict,
    faults: { ...faults, poisonRecords: load.poisoned, ...scenario.seen },
    answers: Object.fromEntries(byStatus.map(([status, records]) => [status, records.length])),
    growth: growthOf(samples),
    atRest: { ...(await measureStores(run)), ...(await countExpiring(run)) },
    lag: [worstLags[worstLags.length >> 1] ?? 0, worstLags.at(-1) ?? 0],
    lossDetected: checkLedger({ ...evidence, posted: control }).lost === 1,
  };
}

const ignore = (): void => {};

const highest = (counts: Record<string, number> = {}): number => Math.max(0, ...Object.values(counts));

const listed = (counts: Record<string, number>): string[] =>
  Object.entries(counts).flatMap(([name, count]) => (count > 0 ? `${name} ${count}` : []));

async function every(ms: number, until: AbortSignal, work: () => Promise<unknown>): Promise<void> {
  while (await sleep(ms, true, { signal: until }).catch(() => false)) await work();
}

/** Posts a record for each name in one request, with new ids until all are reported as written. */
async function postCalmly(url: string, names: readonly string[], signal: AbortSignal): Promise<Posted[]> {
  for (let attempt = 0; ; attempt++) {
    signal.throwIfAborted();
    const records = names.map(
      (name): Outgoing => ({ id: `${name}-${attempt}`, key: name, value: { amountCents: 1, sampled: true } }),
    );
    const posted = await postRecords(url, records);
    if (posted.every((record) => record.status === 'written')) return posted;
  }
}

function sourceOf(replay: LocalFunction, name: string): ReplaySource {
  const sources = decodeSources(replay.config.variables.REPLAY_SOURCES ?? '');
  return sources.find((source) => source.name === name) as ReplaySource;
}

interface Witnesses {
  readonly replay: LocalFunction;
  readonly lagReader: LagReader;
  queued(): Promise<string[]>;
  gather(): Promise<Evidence>;
}

/** Replays until every record has come to rest. A pipeline that stops making progress is judged as it stands. */
async function settle(
  { cutShort, signal, say }: Scenario,
  { replay, lagReader, queued, gather }: Witnesses,
): Promise<{ evidence: Evidence; verdict: Verdict }> {
  async function judge() {
    say('Checking the ledger');
    const evidence = await gather();
    return { evidence, verdict: checkLedger(evidence) };
  }
  // In the order that records travel, so that none is missed on its way from one place to the next.
  async function unfinished(): Promise<string[]> {
    const signs = [
      ...listed({ queued: (await queued()).length }),
      ...listed(await lagReader.read()).map((lag) => `lag of ${lag}`),
      ...(await replayOnce(replay)),
    ];
    const { retrying, waiting } = await countWaiting(replay);
    signs.push(...listed({ 'in recovery': retrying }));
    // The second copy of a record that never heals waits for good, so these only show progress.
    return signs.length > 0 ? [...signs, ...listed({ 'parked records': waiting })] : [];
  }
  let [last, changedAt] = ['', Date.now()];
  while (Date.now() - changedAt < patienceMs && !cutShort.aborted) {
    let state = (await unfinished().catch((error) => [error.message])).join(', ');
    if (state === '') {
      const judged = await judge();
      const missing = judged.verdict.lost + judged.verdict.stranded;
      if (missing === 0) return judged;
      state = `${missing} records have yet to arrive; ${judged.verdict.findings[0]}`;
    }
    if (state !== last) {
      say(state);
      [last, changedAt] = [state, Date.now()];
    }
    await sleep(500, undefined, { signal });
  }
  if (!cutShort.aborted) say('The pipeline has stopped making progress');
  return judge();
}
