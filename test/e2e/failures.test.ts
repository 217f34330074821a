import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, beforeEach, expect, it } from 'vitest';
import { type FaultProxy, startFaultProxy } from '../support/fault-proxy.ts';
import { eventually, readMessages, withKafkajsAdmin } from '../support/kafka.ts';
import { type Pipeline, startPipeline } from '../support/pipeline.ts';

const folder = mkdtempSync(join(tmpdir(), 'msk-kit-e2e-'));
const outage = join(folder, 'outage');
let pipeline: Pipeline;
let proxy: FaultProxy;

beforeAll(async () => {
  pipeline = await startPipeline({
    app: 'tsx test/e2e/app/app.ts',
    kafka: { proxied: ['iam'] },
    async routeBrokers({ proxyRoutes: { iam } }) {
      proxy = await startFaultProxy(iam[0]!);
      return [iam[0]!.address];
    },
  });
});
beforeEach(() => writeFileSync(outage, ''));
afterAll(async () => {
  await pipeline?.run.stop();
  await proxy?.close();
  rmSync(folder, { recursive: true });
});

const record = (name: string, behaviour = {}, key = 'k') => ({ key, value: { name, outage, ...behaviour } });
const handled = (consumer: string) => pipeline.logged(consumer, 'Handled').map((entry) => entry.name);
const seenBy = (consumer: string, name: string) =>
  pipeline
    .logged(consumer, 'Handled')
    .filter((entry) => entry.name === name)
    .map((entry) => entry.seen);
const lettersOf = async (source: string) => (await pipeline.replay({ action: 'list', source })).letters;

async function post(topic: string, ...records: object[]) {
  const answer = await pipeline.post(topic, records);
  expect(answer).toMatchObject({ status: 200 });
  return answer.results;
}

async function committed(groupId: string, topic: string) {
  const [{ partitions }]: any = await withKafkajsAdmin(
    (admin) => admin.fetchOffsets({ groupId, topics: [topic] }),
    pipeline.run,
  );
  return Number(partitions[0].offset);
}

it('replays a record to the group that failed, with its bytes, and to no other', async () => {
  const failing = { ...record('small', { fails: 'billing' }), headers: { note: 'é' } };
  await post(
    'shared',
    failing,
    record('large', { fails: 'billing', padding: 'x'.repeat(1_200_000) }),
    record('after'),
  );
  await eventually(() =>
    expect([handled('Billing'), handled('Audit')]).toEqual([['after'], ['small', 'large', 'after']]),
  );
  await eventually(async () => expect(await committed('billing', 'shared')).toBe(3));
  expect(await pipeline.replay({ source: 'Billing' })).toMatchObject({ replayed: 0, failed: 2 });

  rmSync(outage);
  expect(await pipeline.replay()).toMatchObject({ replayed: 2, remaining: 0 });
  await eventually(() => expect(handled('Billing').sort()).toEqual(['after', 'large', 'small']));
  for (const name of ['small', 'large']) expect(seenBy('Billing', name)).toEqual(seenBy('Audit', name));
  expect(seenBy('Billing', 'small')[0].headers).toContain('note=c3a9');
  expect(handled('Audit')).toHaveLength(3);
  expect(await readMessages('shared', pipeline.run)).toHaveLength(3);
});

it('filters, deduplicates and publishes for the group that asks for it', async () => {
  const twice = { ...record('twice', { publishes: 'audit' }), id: 'same-id' };
  await post('shared', twice);
  const [, last] = await post('shared', twice, record('hidden', { hidden: true }));
  await eventually(async () => expect(await committed('audit', 'shared')).toBe(last.offset + 1));
  await eventually(() => expect(handled('Billing').slice(-3)).toEqual(['twice', 'twice', 'hidden']));
  expect([seenBy('Audit', 'twice').length, seenBy('Audit', 'hidden').length]).toEqual([1, 0]);
  expect((await readMessages('follow-ups', pipeline.run)).map(({ value }) => String(value))).toEqual([
    '{"cause":"twice"}',
  ]);
});

it('parks a failed key while others flow, and drains it in order on replay', async () => {
  await post('ordered', record('a1', {}, 'a'), record('a2', { fails: 'ledger' }, 'a'), record('a3', {}, 'a'));
  await eventually(async () => expect(await committed('ledger', 'ordered')).toBe(3));
  await post('ordered', record('a4', {}, 'a'), record('b1', {}, 'b'));
  await eventually(async () => expect(await committed('ledger', 'ordered')).toBe(5));
  expect(handled('Ledger')).toEqual(['a1', 'b1']);
  expect((await pipeline.replay({ action: 'parked' })).keys).toMatchObject([
    { source: 'Ledger', key: 'a', waiting: 2 },
  ]);

  rmSync(outage);
  expect(await pipeline.replay({ source: 'Ledger' })).toMatchObject({ replayed: 1, remaining: 0 });
  await post('ordered', record('a5', {}, 'a'));
  await eventually(() => expect(handled('Ledger')).toEqual(['a1', 'b1', 'a2', 'a3', 'a4', 'a5']));
  expect((await pipeline.replay({ action: 'parked' })).keys).toEqual([]);
});

it('retries only the unfinished part of a batch under partial responses', async () => {
  await post('partial', record('p1'), record('p2', { fails: 'partial' }), record('p3'));
  await eventually(() => expect(pipeline.batches('Partial').length).toBeGreaterThan(1));
  const offsets = pipeline
    .batches('Partial')
    .map(({ request }) => JSON.parse(request).records['partial-0'].map(({ offset }) => offset));
  expect(offsets.slice(0, 2)).toEqual([
    [0, 1, 2],
    [1, 2],
  ]);
  expect(await committed('partial', 'partial')).toBeLessThan(2);

  rmSync(outage);
  await eventually(async () => expect(await committed('partial', 'partial')).toBe(3));
  expect(handled('Partial')).toEqual(['p1', 'p2', 'p3']);
});

it("recovers a batch that crashed the function, from the mapping's on-failure destination", async () => {
  await post('crashing', record('c1', { crashes: 'fragile' }), record('c2'));
  await eventually(async () => expect(await committed('fragile', 'crashing')).toBe(2));
  expect(pipeline.batches('Fragile').map(({ failed }) => failed)).toEqual([true, true]);
  await eventually(async () => {
    const report = await pipeline.replay({ action: 'list', source: 'Fragile' });
    expect(report.letters).toMatchObject([
      { origin: 'lambda', offset: 0 },
      { origin: 'lambda', offset: 1 },
    ]);
  });

  rmSync(outage);
  expect(await pipeline.replay({ source: 'Fragile' })).toMatchObject({ replayed: 2, problems: [] });
  await eventually(() => expect(handled('Fragile')).toEqual(['c1', 'c2']));
  expect(await pipeline.replay({ source: 'Fragile' })).toMatchObject({ replayed: 0, remaining: 0 });
});

it('reads such a batch back from Kafka when the destination is a queue, which gets only offsets', async () => {
  const assembly: any = structuredClone(pipeline.run.assembly);
  const resources = Object.entries<any>(assembly.stacks.at(-1).template.Resources);
  const find = (prefix, type) => resources.find(([id, { Type }]) => id.startsWith(prefix) && Type === type)!;
  const { OnFailure } = find('Fragile', 'AWS::Lambda::EventSourceMapping')[1].Properties.DestinationConfig;
  OnFailure.Destination = { 'Fn::GetAtt': [find('Fragile', 'AWS::SQS::Queue')[0], 'Arn'] };
  await pipeline.run.deploy(assembly);
  await post('crashing', record('c3', { crashes: 'fragile' }));
  await eventually(() => expect(pipeline.notices().at(-1)).toMatch(/sent it to arn:aws:sqs:/));

  rmSync(outage);
  expect(await pipeline.replay({ source: 'Fragile' })).toMatchObject({ replayed: 1, remaining: 0 });
  await eventually(() => expect(handled('Fragile')).toContain('c3'));
});

it('queues a record while Kafka is unreachable, and replay writes it once', async () => {
  proxy.refuse();
  const { status, results } = await pipeline.post('shared', [record('queued')]).finally(proxy.restore);
  expect([status, results[0].status]).toEqual([202, 'queued']);
  expect(await lettersOf('Api')).toMatchObject([{ origin: 'producer', eventId: results[0].id }]);

  expect(await pipeline.replay({ source: 'Api' })).toMatchObject({ replayed: 1, remaining: 0 });
  for (const group of ['Billing', 'Audit']) {
    await eventually(() => expect(seenBy(group, 'queued')).toMatchObject([{ id: results[0].id }]));
  }
});

it('needed nothing that its roles were not granted', () => {
  const calls = pipeline.run.aws.calls();
  expect(calls.filter((call) => !call.allowed)).toEqual([]);
  expect(pipeline.run.kafka.accessEvents().filter((event) => event.type !== 'signed-in')).toEqual([]);
  const used = new Set(calls.map(({ role, action }) => `${role.split('/')[0]} ${action}`));
  expect([...used]).toEqual(
    expect.arrayContaining([
      'Cluster kafka:GetBootstrapBrokers',
      'Api sqs:SendMessage',
      'Billing s3:PutObject',
      'Audit dynamodb:PutItem',
      'Ledger dynamodb:Query',
      'Fragile s3:PutObject',
      'Replay lambda:InvokeFunction',
      'Replay s3:DeleteObject',
      'Replay sqs:DeleteMessage',
    ]),
  );
});
