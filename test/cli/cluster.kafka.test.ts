import { describe, expect, it } from 'vitest';
import { createAdmin } from '../../lib/admin/index.ts';
import { outputMarker, outputVersion } from '../../lib/cdk/outputs.ts';
import {
  allow,
  arnOf,
  createRole,
  createTopic,
  eventually,
  kafkajsClient,
  sharedKafka,
  uniqueName,
  withKafkajsAdmin,
  writeMessages,
} from '../support/kafka.ts';
import { folderWith, runCli, startCli } from './run-cli.ts';

const kafka = sharedKafka();
const env = { KAFKA_BROKERS: kafka.brokers.join(), KAFKA_AUTH: 'none' };
const topicNames = () => withKafkajsAdmin((admin) => admin.listTopics());

async function groupAt(offset: number) {
  const [topic, groupId] = [await createTopic(), uniqueName('group')];
  await writeMessages(
    topic,
    Array.from({ length: 10 }, () => ({ value: 'x' })),
  );
  const admin = createAdmin({ brokers: kafka.brokers, auth: 'none' });
  await admin.resetOffsets(groupId, { topic, to: offset }).finally(admin.close);
  const committed = async () =>
    Number(
      (await withKafkajsAdmin((admin) => admin.fetchOffsets({ groupId, topics: [topic] })))[0]!.partitions[0]!
        .offset,
    );
  return { topic, groupId, committed };
}

describe.concurrent('topics', () => {
  it('creates, lists, grows, describes and deletes', async () => {
    const prefix = `${uniqueName('stage')}.`;
    const run = (command) => runCli(`topics ${command} --topic-prefix ${prefix}`, { env });
    expect((await run('create orders --partitions 2 --config retention.ms=60000')).stdout).toBe(
      'Created orders.\n',
    );
    expect((await run('--json')).json().topics).toEqual([
      { name: 'orders', partitions: 2, replicationFactor: 1, underReplicated: 0 },
    ]);
    expect((await run('grow orders 3 --yes')).code).toBe(0);
    expect((await run('describe orders')).stdout).toMatch(/\n +2 +1 .*retention.ms +60000/s);
    expect((await run('delete orders --yes')).code).toBe(0);
    await eventually(async () => expect(await topicNames()).not.toContain(`${prefix}orders`));
  });

  it('deletes nothing without a yes', async () => {
    const topic = await createTopic();
    const command = `topics delete ${topic}`;
    expect(await runCli(command, { env, input: 'y\n' })).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('add --yes'),
    });
    for (const input of ['\n', '']) {
      expect(await runCli(command, { env, input, terminal: true })).toMatchObject({
        code: 1,
        stderr: expect.stringContaining('Cancelled'),
      });
    }
    const asking = startCli(command, { env, terminal: true });
    await asking.printed('stderr', `in ${env.KAFKA_BROKERS} (KAFKA_BROKERS)? [y/N]`);
    asking.child.kill('SIGINT');
    expect((await asking.done).code).toBe(130);
    expect(await topicNames()).toContain(topic);
  });
});

describe.concurrent('lag', () => {
  it('shows each partition, and fails past --max or for an unknown group', async () => {
    const { topic, groupId } = await groupAt(4);
    const { code, json } = await runCli(`lag ${groupId} --max 6 --json`, { env });
    expect(code).toBe(0);
    expect(json().groups).toMatchObject([
      { groupId, total: 6, partitions: [{ topic, committed: 4, latest: 10 }] },
    ]);
    expect(await runCli(`lag ${groupId} --max 5`, { env })).toMatchObject({
      code: 1,
      stdout: expect.stringContaining('is 6 behind'),
    });
    expect(await runCli('lag misspelt', { env })).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('Check its name'),
    });
  });

  it('leaves out the groups that do not read --topic', async () => {
    const [{ topic, groupId }] = await Promise.all([groupAt(9), groupAt(4)]);
    const { code, json } = await runCli(`lag --topic ${topic} --max 1 --json`, { env });
    expect([code, json().groups]).toMatchObject([0, [{ groupId, total: 1 }]]);
  });
});

describe.concurrent('offsets reset', () => {
  it('changes nothing in a dry run, and moves to exactly what it showed', async () => {
    const { topic, groupId, committed } = await groupAt(4);
    const dry = await runCli(`offsets reset ${groupId} --to earliest --dry-run`, { env });
    expect([dry.stdout, await committed()]).toEqual([expect.stringContaining('reads 4 again'), 4]);

    const asking = startCli(`offsets reset ${groupId} --to latest --json`, { env, terminal: true });
    await asking.printed('stderr', '[y/N]');
    await writeMessages(topic, [{ value: 'arrived while asking' }]);
    asking.child.stdin.write('y\n');
    expect((await asking.done).json()).toMatchObject({ applied: true, partitions: [{ from: 4, to: 10 }] });
    expect(await committed()).toBe(10);
  });

  it('is refused while the group is active', async ({ onTestFinished }) => {
    const { topic, groupId, committed } = await groupAt(10);
    const consumer = kafkajsClient().consumer({ groupId, maxWaitTimeInMs: 50 });
    onTestFinished(() => consumer.disconnect());
    await consumer.subscribe({ topic });
    await consumer.run({ eachMessage: async () => {} });
    const { code, json } = await runCli(`offsets reset ${groupId} --to 0 --yes --json`, { env });
    expect([code, json().error.code, await committed()]).toEqual([1, 'GROUP_ACTIVE', 10]);
  });
});

describe.concurrent('a deployed app', () => {
  function deployed(topic: string, statements?) {
    const connection = { clusterArn: kafka.clusterArn, brokers: kafka.iamBrokers.join(), auth: 'iam' };
    const output = {
      [outputMarker]: outputVersion,
      kind: 'producer',
      name: 'Api',
      topicPrefix: 'prod.',
      topics: [topic],
      connection,
    };
    const { accessKeyId, secretAccessKey, sessionToken } = createRole(statements).credentials;
    return {
      cwd: folderWith({ 'out.json': `\uFEFF${JSON.stringify({ App: { Api: JSON.stringify(output) } })}` }),
      env: {
        AWS_ACCESS_KEY_ID: accessKeyId,
        AWS_SECRET_ACCESS_KEY: secretAccessKey,
        AWS_SESSION_TOKEN: sessionToken!,
        AWS_REGION: 'eu-west-1',
        NODE_EXTRA_CA_CERTS: kafka.caFile,
        ...env,
      },
    };
  }

  it("is reached with the outputs' brokers, auth, region and prefix, whatever the variables say", async () => {
    const topic = uniqueName();
    await createTopic({ name: `prod.${topic}` });
    const { code, stdout, stderr } = await runCli('doctor -O out.json', deployed(topic));
    expect(stderr).toContain(
      `Using the deployed app in out.json, at ${kafka.iamBrokers}, with the topic prefix "prod."`,
    );
    expect([code, stdout]).toEqual([0, expect.stringMatching(`OAUTHBEARER[^]*ok +topic +"prod.${topic}"`)]);
  });

  it('gets the missing action and ARN from the doctor, which exits with 1', async () => {
    const { code, json } = await runCli(
      'doctor -O out.json --json',
      deployed('orders', [allow(['Connect'])]),
    );
    expect(code).toBe(1);
    expect(json().checks.at(-1).detail).toContain(
      `kafka-cluster:DescribeTopic on ${arnOf('topic', 'prod.orders')}`,
    );
  });
});
