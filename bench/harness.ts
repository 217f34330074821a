import { json, text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import type { Admin } from '../lib/admin/index.ts';
import type { LocalKafka } from '../lib/local/kafka/index.ts';
import type { Workspace } from '../lib/local/workspace.ts';

/** What every suite gets. */
export interface Bench {
  readonly workspace: Workspace;
  readonly kafka: LocalKafka;
  readonly admin: Admin;
  /** Variables with which a process signs in to the IAM listener. */
  readonly iam: Readonly<Record<string, string>>;
  /** How many rounds to run, given the number for a full run. */
  rounds(full: number): number;
}

export type Figures = Record<string, unknown>;

export const benchPath = (path: string): string => fileURLToPath(new URL(path, import.meta.url));

/** Workers inherit no variable, so none can reach AWS or the developer's credentials. */
const offline = {
  AWS_EC2_METADATA_DISABLED: 'true',
  AWS_REGION: 'us-east-1',
  AWS_ACCESS_KEY_ID: 'fake',
  AWS_SECRET_ACCESS_KEY: 'fake',
  AWS_ENDPOINT_URL: 'http://127.0.0.1:9',
};

interface WorkerOptions {
  readonly env?: Readonly<Record<string, string>>;
  readonly flags?: readonly string[];
}

/** Runs a script of workers/ in a fresh process. It gets `input` as JSON, and answers on descriptor 3. */
export async function runWorker<Answer>(
  { workspace }: Bench,
  script: string,
  input: object,
  { env, flags = [] }: WorkerOptions = {},
): Promise<Answer> {
  const profiling = process.env.BENCH_PROFILE
    ? ['--cpu-prof', `--cpu-prof-dir=${process.env.BENCH_PROFILE}`]
    : [];
  const child = workspace.spawn(
    process.execPath,
    ['--expose-gc', ...flags, ...profiling, benchPath(`workers/${script}`), JSON.stringify(input)],
    { env: { ...offline, ...env }, stdio: ['ignore', 'ignore', 'pipe', 'pipe'], timeout: 300_000 },
  );
  const [answer, errors] = await Promise.all([
    json(child.stdio[3] as NodeJS.ReadableStream).catch(() => undefined),
    text(child.stderr as NodeJS.ReadableStream),
  ]);
  if (answer === undefined)
    throw new Error(`${script} failed for ${JSON.stringify(input)}:\n${errors.slice(-1500)}`);
  return answer as Answer;
}

/** Runs each contender once a round, starting each round with the next one, so that drift hits them alike. */
export async function interleave<Name extends string, Sample>(
  names: readonly Name[],
  rounds: number,
  run: (name: Name) => Promise<Sample>,
): Promise<Record<Name, Sample[]>> {
  const samples = Object.fromEntries(names.map((name) => [name, [] as Sample[]])) as Record<Name, Sample[]>;
  for (let round = 0; round < rounds; round++) {
    for (const place of names.keys()) {
      const name = names[(round + place) % names.length] as Name;
      samples[name].push(await run(name));
    }
  }
  return samples;
}

export function mapValues<Name extends string, From, To>(
  object: Record<Name, From>,
  convert: (value: From) => To,
): Record<Name, To> {
  const entries = Object.entries<From>(object).map(([name, value]) => [name, convert(value)]);
  return Object.fromEntries(entries);
}

/** A figure counts only if everyone did the same work. */
export function requireSame(what: string, values: readonly unknown[]): void {
  const distinct = new Set(values);
  if (distinct.size !== 1 || distinct.has(undefined))
    throw new Error(`${what} differ: ${[...distinct].join(', ')}.`);
}
