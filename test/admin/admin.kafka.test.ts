import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { apiKeys } from '../support/fault-proxy.ts';
import {
  allow,
  arnOf,
  createTopic,
  eventually,
  kafkajsClient,
  proxyToSharedKafka,
  sharedKafka,
  uniqueName,
  withKafkajsAdmin,
} from '../support/kafka.ts';
import { asRole, openAdmin, removeBefore, timeOf, writeNumbers } from './support.ts';

const failure = (code: string, text: string) => ({ code, message: expect.stringContaining(text) });

describe('topics', () => {
  it('are created, grown and deleted under the prefix, and each step can be repeated', async () => {
    const topicPrefix = `${uniqueName('stage')}.`;
    const admin = openAdmin({ topicPrefix });
    expect(await admin.createTopic({ name: 'orders', partitions: 2 })).toBe(true);
    expect(await admin.createTopic({ name: 'orders', partitions: 9 })).toBe(false);
    expect(await admin.growTopic('orders', 3)).toBe(true);
    expect(await admin.growTopic({ name: 'orders' }, 3)).toBe(false);
    await expect(admin.growTopic('orders', 2)).rejects.toMatchObject(
      failure('INVALID_CONFIG', 'cannot shrink'),
    );

    const partitions = [0, 1, 2].map((partition) => ({ partition, leader: 1, replicas: [1], inSync: [1] }));
    expect(await admin.listTopics()).toEqual([{ name: 'orders', partitions }]);
    expect(await withKafkajsAdmin((witness) => witness.listTopics())).toContain(`${topicPrefix}orders`);

    expect(await admin.deleteTopic('orders')).toBe(true);
    expect(await admin.deleteTopic('orders')).toBe(false);
    await expect(admin.describeTopic('orders')).rejects.toMatchObject(
      failure('UNKNOWN_TOPIC', `${topicPrefix}orders`),
    );
  });

  it('keep the configs that a change does not name', async () => {
    const [admin, name] = [openAdmin(), uniqueName()];
    await admin.createTopic({
      name,
      configs: { 'retention.ms': 1e9, 'max.message.bytes': 5000, 'segment.ms': 1e8 },
    });
    await admin.setTopicConfigs(name, { 'retention.ms': 2e9, 'segment.ms': null });
    expect(await admin.topicConfigs(name)).toMatchObject({
      'retention.ms': { value: '2000000000', overridden: true },
      'max.message.bytes': { value: '5000', overridden: true },
      'segment.ms': { value: '604800000', overridden: false },
    });
  });

  it('survive a lost answer to a change', async () => {
    const proxy = await proxyToSharedKafka();
    const [admin, name] = [openAdmin({ brokers: proxy.brokers }), await createTopic()];
    void proxy.dropNextResponse({ apiKey: 37 });
    expect(await admin.growTopic(name, 4)).toBe(true);
    expect(proxy.counts.droppedResponses).toBe(1);
    expect(await admin.offsets(name)).toHaveLength(4);
  });

  it('name what is wrong with a request', async () => {
    const [admin, name, existing] = [openAdmin(), uniqueName(), await createTopic()];
    const refused = (call: Promise<unknown>, text: string, code = 'INVALID_CONFIG') =>
      expect(call).rejects.toMatchObject(failure(code, text));
    await refused(admin.createTopic({ name: 'a b' }), 'Invalid topic name');
    await refused(admin.createTopic({ name, partitions: 0 }), 'partitions is 0');
    await refused(admin.createTopic({ name, replicationFactor: 3 }), 'only 1 broker');
    await refused(admin.createTopic({ name, configs: { 'retention.days': 1 } }), 'retention.days');
    await refused(admin.setTopicConfigs(existing, { 'retention.ms': 'long' }), 'retention.ms');
    await refused(admin.setTopicConfigs(name, { 'retention.ms': 1 }), name, 'UNKNOWN_TOPIC');
    await refused(admin.topicConfigs(name), name, 'UNKNOWN_TOPIC');
    await refused(admin.offsetsAt(existing, new Date('soon')), 'valid Date');
    await refused(admin.brokerConfigs(7), 'no broker 7');
    await admin.close();
    await refused(admin.listTopics(), 'closed', 'CLOSED');
  });
});

it('describes the cluster and its brokers', async () => {
  const admin = openAdmin();
  const { brokers } = await admin.describeCluster();
  expect(brokers.map(({ host, port }) => `${host}:${port}`)).toEqual(sharedKafka().brokers);
  expect((await admin.brokerConfigs(1))['auto.create.topics.enable']).toMatchObject({
    value: 'false',
    overridden: true,
  });
});

it('gives the earliest, latest and by-time offsets', async () => {
  const [admin, topic] = [openAdmin(), await createTopic({ partitions: 3 })];
  await writeNumbers(topic, 0, 10, 2);
  await removeBefore(topic, 1);
  expect(await admin.offsets(topic)).toEqual([
    { partition: 0, earliest: 1, latest: 5 },
    { partition: 1, earliest: 0, latest: 5 },
    { partition: 2, earliest: 0, latest: 0 },
  ]);
  const at = async (n: number) => (await admin.offsetsAt(topic, timeOf(n))).map(({ offset }) => offset);
  expect(await at(5)).toEqual([3, 2, 0]);
  expect(await at(9)).toEqual([5, 4, 0]);
});

describe('groups', () => {
  it('have their offsets reset, after a dry run that changes nothing', async () => {
    const [admin, topic, group] = [openAdmin(), await createTopic({ partitions: 2 }), uniqueName('group')];
    await writeNumbers(topic, 0, 10, 2);
    const stored = async () => {
      const [entry] = await withKafkajsAdmin((witness) =>
        witness.fetchOffsets({ groupId: group, topics: [topic] }),
      );
      return entry!.partitions.sort((a, b) => a.partition - b.partition).map(({ offset }) => Number(offset));
    };
    expect(await admin.resetOffsets(group, { topic, to: timeOf(5), dryRun: true })).toEqual({
      applied: false,
      active: false,
      partitions: [
        { partition: 0, from: null, to: 3 },
        { partition: 1, from: null, to: 2 },
      ],
    });
    expect(await stored()).toEqual([-1, -1]);

    await admin.resetOffsets(group, { topic, to: 'latest' });
    expect((await admin.resetOffsets(group, { topic, to: { 1: 2 } })).partitions).toEqual([
      { partition: 1, from: 5, to: 2 },
    ]);
    await expect(admin.resetOffsets(group, { topic, to: 6 })).rejects.toThrow('Use 0 to 5');
    await expect(admin.resetOffsets(group, { topic, to: { 2: 0 } })).rejects.toMatchObject({
      code: 'UNKNOWN_PARTITION',
    });
    await expect(admin.resetOffsets(group, { topic, to: 0, dryrun: true } as any)).rejects.toThrow(
      'no option "dryrun"',
    );
    await expect(admin.resetOffsets(group, { topic } as any)).rejects.toThrow('"to" must be');
    expect(await stored()).toEqual([5, 2]);
    expect(await admin.listGroups()).toContain(group);
  });

  it('lag by what is still in the log, and an unknown one is an error', async () => {
    const [admin, topic, group] = [openAdmin(), await createTopic({ partitions: 2 }), uniqueName('group')];
    await writeNumbers(topic, 0, 10, 2);
    await expect(admin.lag(group)).rejects.toThrow('has committed no offsets');
    expect((await admin.lag(group, { topic })).total).toBe(10);
    await admin.resetOffsets(group, { topic, to: { 0: 1 } });
    await removeBefore(topic, 3);
    expect(await admin.lag(group)).toEqual({
      total: 7,
      partitions: [
        { topic, partition: 0, committed: 1, earliest: 3, latest: 5, lag: 2 },
        { topic, partition: 1, committed: null, earliest: 0, latest: 5, lag: 5 },
      ],
    });
  });

  it('refuse a reset while they have members', async () => {
    const [admin, topic, groupId] = [openAdmin(), await createTopic(), uniqueName('group')];
    const consumer = kafkajsClient({ clientId: 'other-app' }).consumer({ groupId, maxWaitTimeInMs: 50 });
    onTestFinished(() => consumer.disconnect());
    await consumer.connect();
    await consumer.subscribe({ topic });
    await consumer.run({ eachMessage: async () => {} });
    await eventually(async () =>
      expect(await admin.describeGroup(groupId)).toMatchObject({
        state: 'Stable',
        members: [{ clientId: 'other-app' }],
      }),
    );
    await expect(admin.resetOffsets(groupId, { topic, to: 0 })).rejects.toMatchObject({
      code: 'GROUP_ACTIVE',
    });
    expect(await admin.resetOffsets(groupId, { topic, to: 0, dryRun: true })).toMatchObject({
      active: true,
      applied: false,
    });
    await consumer.disconnect();
    expect((await admin.resetOffsets(groupId, { topic, to: 0 })).applied).toBe(true);
  });

  it('are found again when the coordinator is briefly out of reach', async () => {
    const proxy = await proxyToSharedKafka();
    void proxy.dropNextResponse({ apiKey: apiKeys.findCoordinator });
    expect(await openAdmin({ brokers: proxy.brokers }).describeGroup(uniqueName())).toEqual({
      state: 'Dead',
      members: [],
    });
    expect(proxy.requestCount(apiKeys.findCoordinator)).toBeGreaterThan(1);
  });
});

it('reports health without rejecting', async () => {
  const proxy = await proxyToSharedKafka();
  const [admin, topic] = [openAdmin({ brokers: proxy.brokers, timeoutMs: 30_000 }), await createTopic()];
  expect(await admin.health({ topics: [topic] })).toMatchObject({
    status: 'healthy',
    brokers: 1,
    problems: [],
  });
  expect(await admin.health({ topics: [topic, 'never-made'] })).toMatchObject({
    status: 'down',
    problems: [expect.stringContaining('"never-made" does not exist')],
  });
  proxy.refuse();
  expect(await admin.health({ timeoutMs: 300 })).toMatchObject({ status: 'down', brokers: 0 });
});

it('names the action and ARN that each call lacks', async () => {
  vi.stubEnv('KAFKA_CLUSTER_ARN', sharedKafka().clusterArn);
  onTestFinished(() => void vi.unstubAllEnvs());
  const topic = await createTopic();
  await writeNumbers(topic, 0, 1);
  const blind = openAdmin(asRole([]));
  const admin = openAdmin(asRole([allow(['DescribeTopic', 'DescribeGroup'])]));
  const onTopic = arnOf('topic', topic);
  const calls: [string, string, () => Promise<unknown>][] = [
    ['DescribeTopic', onTopic, () => blind.offsets(topic)],
    ['DescribeGroup', arnOf('group', 'g'), () => blind.lag('g')],
    ['CreateTopic', arnOf('topic', 'new'), () => admin.createTopic({ name: 'new' })],
    ['AlterTopic', onTopic, () => admin.growTopic(topic, 2)],
    ['DeleteTopic', onTopic, () => admin.deleteTopic(topic)],
    ['DescribeTopicDynamicConfiguration', onTopic, () => admin.topicConfigs(topic)],
    ['AlterTopicDynamicConfiguration', onTopic, () => admin.setTopicConfigs(topic, { 'retention.ms': 1 })],
    ['DescribeClusterDynamicConfiguration', sharedKafka().clusterArn, () => admin.brokerConfigs(1)],
    ['AlterGroup', arnOf('group', 'g'), () => admin.resetOffsets('g', { topic, to: 0 })],
    ['ReadData', onTopic, () => admin.read(topic).next()],
  ];
  for (const [action, arn, call] of calls) {
    await expect(call()).rejects.toMatchObject(
      failure('AUTHORIZATION_FAILED', `kafka-cluster:${action} on ${arn} `),
    );
  }
});
