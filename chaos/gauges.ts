// Measures from outside what must not grow with time. Memory and sockets are read from /proc, so only on Linux.
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { DynamoDB, paginateScan } from '@aws-sdk/client-dynamodb';
import { paginateListObjectsV2 } from '@aws-sdk/client-s3';
import type { LocalFunction } from '../lib/local/functions/function.ts';
import type { LocalRun } from '../lib/local/run.ts';
import { localAws, localS3, readQueue } from './witness.ts';

type Stores = Readonly<Record<'tableItems' | 'messages' | 'objects', number>>;

/** docs/chaos.md says what each means. */
export type Sample = Stores & Readonly<Record<'producerMb' | 'consumerMb' | 'replayMb' | 'sockets', number>>;

/** Each kind has its own gauge, so that the largest cannot hide another's leak. */
export interface Measured {
  readonly producer: LocalFunction;
  readonly consumers: readonly LocalFunction[];
  readonly replays: readonly LocalFunction[];
}

export interface Growth {
  /** Each gauge in the first, second and last third of the run. */
  readonly thirds: Readonly<Record<string, readonly number[]>>;
  /** The gauges whose last third is well above both the others. */
  readonly growing: readonly string[];
}

/** Rises that a few more processes, or one more fault's backlog, would explain. */
const slack: Sample = {
  producerMb: 20,
  consumerMb: 20,
  replayMb: 20,
  sockets: 5,
  tableItems: 50,
  messages: 100,
  objects: 20,
};

/** Faults fill the stores for a while, so a store is judged by how empty it gets, and a process by its median. */
const rankOf = (name: string): number => (/Mb$|^sockets$/.test(name) ? 0.5 : 0);

export function growthOf(samples: readonly Sample[]): Growth {
  const size = Math.floor(samples.length / 3);
  const names = size === 0 ? [] : (Object.keys(slack) as (keyof Sample)[]);
  const thirdsOf = (name: keyof Sample): number[] =>
    [0, 1, 2].map((third) => {
      const values = samples.slice(third * size, (third + 1) * size).map((sample) => sample[name]);
      return values.sort((a, b) => a - b)[Math.floor(size * rankOf(name))] as number;
    });
  const grows = (name: keyof Sample): boolean => {
    const [first = 0, second = 0, last = 0] = thirdsOf(name);
    return last > 1.25 * Math.max(first, second) + slack[name];
  };
  return {
    thirds: Object.fromEntries(names.map((name) => [name, thirdsOf(name)])),
    growing: names.filter(grows),
  };
}

export async function takeSample(run: LocalRun, { producer, consumers, replays }: Measured): Promise<Sample> {
  const most = (gauge: keyof Usage, functions: readonly LocalFunction[]): number =>
    Math.max(0, ...functions.flatMap((each) => each.processes()).map(({ pid }) => measure(pid)[gauge]));
  return {
    producerMb: most('memoryMb', [producer]),
    consumerMb: most('memoryMb', consumers),
    replayMb: most('memoryMb', replays),
    sockets: most('sockets', [...run.functions.values()]),
    ...(await measureStores(run)),
  };
}

/** Sums over the stores that the functions name in `variable`. */
async function total(run: LocalRun, variable: string, count: (name: string) => Promise<number>) {
  const names = [...run.functions.values()].flatMap(({ config }) => config.variables[variable] ?? []);
  return (await Promise.all(names.map(count))).reduce((sum, each) => sum + each, 0);
}

export async function measureStores(run: LocalRun): Promise<Stores> {
  const { sqs, dynamodb } = run.stores;
  return {
    tableItems: await total(run, 'PARKING_TABLE', (table) =>
      itemsIn(dynamodb, table, 'attribute_not_exists'),
    ),
    messages: await total(run, 'DEAD_LETTER_QUEUE_URL', async (url) => (await readQueue(sqs, url)).length),
    objects: await total(run, 'DEAD_LETTER_BUCKET', (bucket) => objectsIn(sqs, bucket)),
  };
}

/** DynamoDB deletes these items by itself, though later than a run ends. So they are reported, and not judged. */
export async function countExpiring(run: LocalRun): Promise<Record<string, number>> {
  const expiring = (table: string) => itemsIn(run.stores.dynamodb, table, 'attribute_exists');
  return {
    expiringTableItems: await total(run, 'PARKING_TABLE', expiring),
    expiringDedupeItems: await total(run, 'DEDUPE_TABLE', expiring),
  };
}

type Usage = Readonly<Record<'memoryMb' | 'sockets', number>>;

function measure(pid: number | undefined): Usage {
  try {
    const [, kilobytes] = /VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8')) ?? [];
    const files = readdirSync(`/proc/${pid}/fd`).map((fd) => readlinkSync(`/proc/${pid}/fd/${fd}`));
    return {
      memoryMb: Math.round(Number(kilobytes ?? 0) / 1024),
      sockets: files.filter((file) => file.startsWith('socket:')).length,
    };
  } catch {
    // It has ended meanwhile.
    return { memoryMb: 0, sockets: 0 };
  }
}

async function itemsIn(endpoint: string, TableName: string, expirationTest: string): Promise<number> {
  const client = new DynamoDB({ ...localAws, endpoint });
  const scan = { TableName, Select: 'COUNT', FilterExpression: `${expirationTest}(expiration)` } as const;
  let count = 0;
  for await (const page of paginateScan({ client }, scan)) count += page.Count ?? 0;
  client.destroy();
  return count;
}

async function objectsIn(endpoint: string, Bucket: string): Promise<number> {
  const client = localS3(endpoint);
  let count = 0;
  for await (const page of paginateListObjectsV2({ client }, { Bucket })) count += page.Contents?.length ?? 0;
  client.destroy();
  return count;
}
