import { parseArgs } from 'node:util';
import { safeText } from '../lib/cli/terminal.ts';
import { messageOf } from '../lib/errors.ts';
import { describeEvent } from '../lib/local/describe.ts';
import type { InvocationEvent } from '../lib/local/events.ts';
import { type LocalRun, startLocalRun } from '../lib/local/run.ts';
import { packagePath } from '../lib/package-path.ts';
import { type FaultProxy, startFaultProxy } from '../test/support/fault-proxy.ts';
import { minuteMs } from './app/groups.ts';
import { sessionLifetimeMs } from './faults.ts';
import { type Folder, openFolder } from './folder.ts';
import { isSound } from './ledger.ts';
import { type Outcome, playScenario } from './scenario.ts';

const usage = `Usage: npm run chaos -- [options]

Drives the synthesized pipeline on three brokers through faults, then checks that nothing was lost.

  --records N     Goes on until this many are accepted. Default: 100000
  --short         The same as --records 1000, which is one round of faults
  --seed N        Decides the records, and the faults' order, targets and lengths. Default: 1
  --evidence DIR  Keeps what the run saw in this folder. Default: a temporary one, kept unless the run passes
  --lossy         Uses a producer that drops records, to show the check failing
  --verbose       Prints the functions' logs
  --json          Prints the result as one line of JSON`;

function sizeOf(records: number) {
  const pace =
    records <= 10_000
      ? { recordsPerSecond: 200, recordsPerRequest: 20, keyCount: 100, dedupeSpacing: 1 }
      : { recordsPerSecond: 2500, recordsPerRequest: 250, keyCount: 1000, dedupeSpacing: 25 };
  return { records, ...pace, limitMinutes: Math.ceil(8 + records / 20_000) };
}

function readFlags() {
  const flag = { type: 'boolean', default: false } as const;
  const { values } = parseArgs({
    options: {
      short: flag,
      lossy: flag,
      verbose: flag,
      json: flag,
      help: flag,
      records: { type: 'string' },
      evidence: { type: 'string' },
      seed: { type: 'string', default: '1' },
    },
  });
  if (values.short && values.records) throw new Error('Give --short or --records, not both.');
  const { seed, records = values.short ? '1000' : '100000' } = values;
  if (!/^\d{1,15}$/.test(seed)) throw new Error(`--seed takes a whole number, not "${seed}".`);
  if (!/^[1-9]\d{0,6}$/.test(records))
    throw new Error(`--records takes a whole number from 1 to 9999999, not "${records}".`);
  return { ...values, seed: Number(seed), records: Number(records) };
}

/** A shorter run is still warming up in its last third. */
const recordsToJudgeGrowth = 250_000;

const startedAt = Date.now();
const seconds = (): number => Math.round((Date.now() - startedAt) / 1000);
const say = (text: string): void => console.error(`${String(seconds()).padStart(4)} s  ${safeText(text)}`);

const isFailedDrain = ({ source, response }: { source: string; response: string }): boolean =>
  source.includes('drain') && JSON.parse(response).stoppedBy === 'error';

/** Enough to tell which function was slow or failing, and why. */
const summaryOf = ({ source, durationMs, failed, cold, request, response }: InvocationEvent) => ({
  ...{ at: Date.now(), source, durationMs, failed, cold },
  request: request.slice(0, request.length > 200 ? 40 : undefined),
  requestLength: request.length,
  response: response.slice(0, 600),
});

/** For the replays under way to end, and for the ledger. */
const minutesToJudge = 5;

async function play(
  { records, seed, lossy, verbose }: ReturnType<typeof readFlags>,
  folder: Folder,
  cutShort: AbortController,
): Promise<Outcome> {
  const size = sizeOf(records);
  const ending = new AbortController();
  const { signal } = ending;
  function cut(reason: string): void {
    if (cutShort.signal.aborted) return;
    say(`${reason} It will be judged as it stands.`);
    cutShort.abort();
    setTimeout(() => ending.abort(new Error(reason)), minutesToJudge * 60_000);
  }
  setTimeout(cut, size.limitMinutes * 60_000, `The run passed its limit of ${size.limitMinutes} minutes.`);
  process.on('SIGUSR2', () => cut('The run was asked to end.'));
  for (const name of ['SIGINT', 'SIGTERM']) process.on(name, () => ending.abort(new Error('Interrupted.')));
  const seen = { failedDrains: 0, largeLetters: 0, failureRecords: 0, batchesHeld: 0, crashesFound: 0 };
  let proxies: FaultProxy[] = [];
  let run: LocalRun | undefined;
  try {
    run = await startLocalRun({
      signal,
      projectDir: packagePath(),
      app: 'tsx chaos/app/app.ts',
      minuteMs,
      context: { ledgerDir: folder.path },
      kafka: { brokers: 3, proxied: ['iam'], sessionLifetimeMs, onCrash: (error) => ending.abort(error) },
      async routeBrokers({ proxyRoutes }) {
        proxies = await Promise.all(proxyRoutes.iam.map(startFaultProxy));
        return proxyRoutes.iam.map((route) => route.address);
      },
      report(event) {
        if (event.type === 'invocation') folder.add('invocations', [summaryOf(event)]);
        if (event.type === 'invocation' && isFailedDrain(event)) seen.failedDrains++;
        if (event.type === 'invocation' && event.response.includes('in an outage since')) seen.batchesHeld++;
        if (event.type === 'log' && /dead-lettered.*HANDLER_CRASHED/.test(event.text)) seen.crashesFound++;
        const text =
          verbose || event.type === 'progress' || event.type === 'notice' ? describeEvent(event) : undefined;
        if (text) say(text);
      },
    });
    signal.addEventListener('abort', run.stop);
    run.aws.onObjectCreated((_, key) => {
      if (key.startsWith('letters/')) seen.largeLetters++;
      if (key.startsWith('aws/lambda/')) seen.failureRecords++;
    });
    return await playScenario({
      ...size,
      run,
      proxies,
      seen,
      seed,
      lossy,
      signal,
      say,
      folder,
      cutShort: cutShort.signal,
    });
  } catch (error) {
    throw signal.aborted ? signal.reason : error;
  } finally {
    await run?.stop();
    await Promise.all(proxies.map((proxy) => proxy.close()));
  }
}

function describe({ faults, answers, findings, growth, lag, atRest, ...counts }: Outcome): string {
  const rows = (values: object): string[] =>
    Object.entries(values).map(([name, value]) => `  ${name.padEnd(24)}${value}`);
  return [
    '\nFaults',
    ...rows(faults),
    'HTTP answers',
    ...rows(answers),
    'Ledger',
    ...rows(counts),
    'Median and highest lag of the slowest consumer',
    ...rows({ lag }),
    'First, second and last third of the run',
    ...rows(growth.thirds),
    'The stores at the end',
    ...rows(atRest),
    ...findings,
    ...growth.growing.map((name) => `growing: ${name}`),
  ].join('\n');
}

async function main(): Promise<boolean> {
  const flags = readFlags();
  if (flags.help) {
    console.log(usage);
    return true;
  }
  const [folder, cutShort] = [openFolder(flags.evidence), new AbortController()];
  say(`The evidence goes to ${folder.path}`);
  const outcome = await play(flags, folder, cutShort);
  const growth = { ...outcome.growth, ...(flags.records < recordsToJudgeGrowth && { growing: [] }) };
  const passed =
    isSound(outcome) && outcome.lossDetected && growth.growing.length === 0 && !cutShort.signal.aborted;
  const result = { ...outcome, growth, seed: flags.seed, seconds: seconds(), passed };
  folder.add('result', [result]);
  if (passed && flags.evidence === undefined) folder.remove();
  console.log(flags.json ? JSON.stringify(result) : `${describe(result)}\n${passed ? 'Passed.' : 'FAILED.'}`);
  return passed;
}

const passed = await main().catch((error) => console.error(`chaos: ${messageOf(error)}`));
// kafkajs's timers would keep the process alive.
process.stdout.write('', () => process.exit(passed ? 0 : 1));
