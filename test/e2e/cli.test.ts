import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, beforeEach, expect, it, vi } from 'vitest';
import { ndjson, runCli, startCli } from '../cli/run-cli.ts';
import { eventually } from '../support/kafka.ts';
import { type Pipeline, startPipeline } from '../support/pipeline.ts';

const cwd = mkdtempSync(join(tmpdir(), 'msk-kit-cli-'));
const outage = join(cwd, 'outage');
let pipeline: Pipeline;

beforeAll(async () => {
  pipeline = await startPipeline({ app: 'tsx test/cli/app.ts' });
  pipeline.announceIn(cwd);
});
beforeEach(() => writeFileSync(outage, ''));
afterAll(async () => {
  await pipeline?.run.stop();
  rmSync(cwd, { recursive: true });
});

const cli = (command: string, options = {}) => runCli(command, { cwd, ...options });
const handled = (consumer: string) => pipeline.logged(consumer, 'Handled').map((entry) => entry.name);
const lettersOf = async (source: string) => (await pipeline.replay({ action: 'list', source })).letters;

const asRole = (label: string) => pipeline.asRole(label, cwd);

const stateOf = (groupId: string) =>
  [...pipeline.run.aws.mappings.values()].find((mapping) => mapping.groupId === groupId)!.state;

/** Produces records that `group` fails on during the outage, and waits until `source` holds that many letters. */
async function fail(
  topic: string,
  source: string,
  records: { key: string; name: string }[],
  letters = records.length,
) {
  const input = ndjson(
    records.map(({ key, name }) => ({ key, id: name, value: { name, outage, fails: source.toLowerCase() } })),
  );
  expect(await cli(`produce ${topic}`, { input })).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('Using the local run'),
  });
  await eventually(async () => expect(await lettersOf(source)).toHaveLength(letters));
}

it('lists, shows and replays dead letters, and reports those that fail again', async () => {
  await fail('shared', 'Billing', [
    { key: '\x1b[2Jevil', name: 'one' },
    { key: 'k2', name: 'two' },
  ]);
  const listed = await cli('dlq list');
  expect(listed.stdout).toMatch(
    /^2 dead letters.\n\nLETTERS.*\n +2 +Billing +\w{8} +Error: The dependency is down.\n/,
  );
  const shown = await cli('dlq show one --source Billing');
  expect(shown.stdout).toMatch(/key +\\u001b\[2Jevil\n.*value +\{"name":"one"/s);
  expect(listed.stdout + shown.stdout).not.toContain('\x1b');
  const narrow = await cli('dlq list', { env: { COLUMNS: '80' } });
  expect(narrow.stdout).toContain((await lettersOf('Billing'))[0].id);
  expect(narrow.stdout.split('\n').filter((line) => line.length > 80)).toEqual([]);
  expect(await cli('dlq show onr --source Billing')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('Found no letter with the id "onr". Did you mean one?'),
  });

  expect(await cli('dlq replay --source Billing --key k2')).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('Replayed 0 letters. Kept: 1 failed.'),
  });
  rmSync(outage);
  await eventually(async () => expect(await lettersOf('Billing')).toHaveLength(2));
  expect((await cli('dlq replay --source Billing --dry-run --json')).json()).toMatchObject({
    dryRun: true,
    matched: 2,
    replayed: 0,
  });
  expect(handled('Billing')).toEqual([]);
  const replayed = await cli('dlq replay --source Billing --json');
  expect([replayed.code, replayed.json()]).toEqual([
    0,
    expect.objectContaining({ replayed: 2, complete: true }),
  ]);
  expect([handled('Billing').sort(), await lettersOf('Billing')]).toEqual([['one', 'two'], []]);
});

it('discards only what was shown and agreed to', async () => {
  await fail('shared', 'Billing', [{ key: 'k', name: 'shown' }]);
  expect((await cli('dlq discard --yes')).code).toBe(2);
  expect(await cli('dlq discard --source Billing --all')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('add --yes'),
  });

  const asking = startCli('dlq discard --source Billing --error dependency', { cwd, terminal: true });
  await asking.printed('stderr', 'Discard 1 letter for good, in the local run');
  await fail('shared', 'Billing', [{ key: 'k', name: 'later' }], 2);
  asking.child.stdin.write('y\n');
  expect(await asking.done).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('Discarded 1 letter.'),
  });
  expect(await lettersOf('Billing')).toMatchObject([{ eventId: 'later' }]);
  expect((await cli('dlq discard --source Billing --all --yes --json')).json()).toMatchObject({
    discarded: 1,
  });
});

it('shows a parked key, and releases it', async () => {
  await fail('ordered', 'Ledger', [{ key: 'c-1', name: 'head' }]);
  await cli('produce ordered', { input: ndjson([{ key: 'c-1', value: { name: 'behind' } }]) });
  await eventually(async () =>
    expect((await pipeline.replay({ action: 'parked' })).keys).toMatchObject([{ waiting: 1 }]),
  );
  expect((await cli('dlq list')).stdout).toMatch(/1 parked key:\n.*\n.* Ledger +ordered\/0 +c-1 +1 /);
  const [{ id }] = (await cli('dlq parked --json')).json().keys;
  expect(await cli(`dlq release ${id.replace(':0:', ':1:')} --source Ledger --yes`)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(`Did you mean ${id}?`),
  });
  const [shortId] = /^ordered\S+/m.exec((await cli('dlq parked', { env: { COLUMNS: '80' } })).stdout)!;
  expect(await cli(`dlq drain ${shortId} --source Ledger`)).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('stays parked'),
  });
  expect(await cli(`dlq release ${id} --source Ledger --yes`)).toMatchObject({
    code: 0,
    stdout: 'The key flows again.\n',
  });
  expect(handled('Ledger')).toEqual(['behind']);
});

it("checks the local run over IAM, and shows its groups' lag", async () => {
  const { code, stdout } = await cli('doctor');
  expect([code, stdout]).toEqual([0, expect.stringMatching(/signed in with OAUTHBEARER.*join "billing"/s)]);
  const { groups } = (await cli('lag --json')).json();
  expect(groups.map(({ groupId }) => groupId)).toEqual(expect.arrayContaining(['billing', 'ledger']));
  expect(await cli('lag --topic shred --max 10')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('No consumer of the app reads "shred"'),
  });
});

it("runs the doctor in a deployed app's replay function, under that function's role", async () => {
  const { roles, outputs } = pipeline.run;
  writeFileSync(join(cwd, 'out.json'), JSON.stringify(outputs));
  const env = pipeline.variablesOf(roles.developer.arn);
  expect(await cli('doctor -O out.json --remote', { env })).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/ok +topic +"shared"/),
    stderr: expect.stringContaining('Using the deployed app in out.json'),
  });
  expect(await cli('doctor -O out.json --remote --topic follow-ups', { env })).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(
      /FAIL +topic .*kafka-cluster:DescribeTopic on arn:aws:kafka:.*\/follow-ups/,
    ),
  });
});

it("reads the app's own topics and lag with no route, and payloads only with that grant", async () => {
  const viewer = asRole('Viewer');
  const topics = await runCli('topics --json', viewer);
  expect(topics.stderr).toContain("goes through the app's inspector");
  expect(topics.json().topics.map(({ name }) => name)).toEqual(['ordered', 'shared']);
  expect((await runCli('lag billing --json', viewer)).json().groups).toMatchObject([{ total: 0 }]);
  expect((await runCli('topics describe follow-ups', viewer)).stderr).toContain(
    'There is no topic "follow-ups"',
  );

  const tail = 'tail shared --to latest --json';
  expect(await runCli(tail, viewer)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('grantReadPayloads'),
  });
  const [far, near] = [await runCli(tail, asRole('Reader')), await cli(tail)];
  expect(near.lines().length).toBeGreaterThan(1);
  expect(far.stdout).toBe(near.stdout);
});

it('shows dead letters to those who may read payloads, and lets them change none', async () => {
  await fail('shared', 'Billing', [{ key: 'k', name: 'secret' }]);
  const [viewer, reader] = [asRole('Viewer'), asRole('Reader')];
  expect((await runCli('dlq show secret --source Billing', reader)).stdout).toContain('{"name":"secret"');
  expect((await runCli('dlq show secret', viewer)).stderr).toContain('grantReadPayloads');
  expect((await runCli('dlq discard --all --yes', reader)).stderr).toMatch(/msk-kit: .*grantControl/);

  const { config, invoke } = pipeline.functionOf('Replay');
  for (const [alias, request] of [
    ['read-letters', { action: 'discard', all: true }],
    ['read-letters', {}],
    ['read-status', { action: 'show', id: 'secret' }],
  ]) {
    const answer = await invoke(JSON.stringify(request), undefined, `${config.arn}:${alias}`);
    expect(answer).toMatchObject({ outcome: 'failed', payload: expect.stringContaining('does not allow') });
  }
  expect(await pipeline.replay({ action: 'discard', source: 'Billing', all: true })).toMatchObject({
    discarded: 1,
  });
});

it('pauses a consumer for those who may, logs who did, and keeps it paused through a reset', async () => {
  expect(await runCli('pause Ledger --yes', asRole('Reader'))).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('grantControl'),
  });
  const operator = asRole('Operator');
  expect(await runCli('pause ledgr --yes', operator)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('Did you mean Ledger?'),
  });
  expect(await runCli('pause Ledger', operator)).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/cdk deploy.*add --yes/s),
  });
  expect(stateOf('ledger')).toBe('Enabled');
  expect((await runCli('pause Ledger --yes', operator)).code).toBe(0);
  expect(pipeline.logged('Inspector/Controls', 'Operator action').at(-1)).toMatchObject({
    action: 'pause',
    subject: 'Ledger',
    actor: expect.stringMatching(/role\/operator/),
  });

  await cli('produce ordered', { input: ndjson([{ key: 'p', value: { name: 'passed over' } }]) });
  expect((await runCli('offsets reset Ledger --to latest --yes', operator)).stdout).toMatch(
    /skips 1.*still paused/s,
  );
  await cli('produce ordered', { input: ndjson([{ key: 'p', value: { name: 'waited' } }]) });
  expect([stateOf('ledger'), handled('Ledger').includes('waited')]).toEqual(['Disabled', false]);
  expect((await runCli('resume Ledger --yes', operator)).stdout).toBe('Ledger is running.\n');
  await eventually(() => expect(handled('Ledger')).toContain('waited'));
  expect(handled('Ledger')).not.toContain('passed over');
});

it('finishes a reset that was killed after its pause', async () => {
  const operator = asRole('Operator');
  const times = () => handled('Billing').filter((name) => name === 'twice').length;
  await cli('produce shared', { input: ndjson([{ value: { name: 'twice' } }]) });
  await eventually(() => expect(times()).toBe(1));
  const [{ latest }] = (await cli('topics describe shared --json')).json().partitions;
  const command = `offsets reset billing --to ${latest - 1} --yes`;

  const mapping = [...pipeline.run.aws.mappings.values()].find(({ groupId }) => groupId === 'billing')!;
  const first = startCli(command, operator);
  const { setEnabled } = mapping;
  vi.spyOn(mapping, 'setEnabled').mockImplementationOnce((enabled) => {
    first.child.kill('SIGKILL');
    return setEnabled(enabled);
  });
  await first.done;
  await eventually(() => expect(stateOf('billing')).toBe('Disabled'));

  expect((await runCli(command, operator)).stdout).toMatch(/reads 1 again.*Billing is running/s);
  await eventually(() => expect(times()).toBe(2));
  expect([stateOf('billing'), mapping.tags.size]).toEqual(['Enabled', 0]);
});

it('refuses a misspelt group or topic, and gives the nearest', async () => {
  for (const [command, nearest] of [
    ['lag biling --topic shared', 'billing'],
    ['offsets reset biling --topic shared --to earliest --yes', 'billing'],
    ['topics describe shard', 'shared'],
  ]) {
    const { code, stderr } = await cli(command);
    expect([code > 0, stderr]).toEqual([true, expect.stringContaining(`Did you mean ${nearest}?`)]);
  }
});
