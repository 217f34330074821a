import { once } from 'node:events';
import { createServer } from 'node:net';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { runDoctor } from '../../lib/doctor/index.ts';
import { createAuthority, issueCertificate } from '../../lib/local/kafka/certificates.ts';
import { deadlineIn } from '../../lib/runtime/deadline.ts';
import {
  allow,
  arnOf,
  createRole,
  createTopic,
  sharedKafka,
  uniqueName,
  withKafkajsAdmin,
} from '../support/kafka.ts';

const kafka = sharedKafka();
const tls = { ca: kafka.ca };
const asRole = (credentials = createRole().credentials) => ({
  brokers: kafka.iamBrokers,
  tls,
  auth: { type: 'iam', credentials },
});
const examine = (connection, options = {}) =>
  runDoctor({ connection, stepTimeoutMs: 30_000, ...options }, deadlineIn(100_000));

async function expectDiagnosis(connection, step: string, detail: RegExp | string, options = {}) {
  const { ok, checks } = await examine(connection, options);
  expect(checks.at(-1)).toMatchObject({ step, status: 'failed', detail: expect.stringMatching(detail) });
  expect(checks.filter(({ status }) => status === 'failed')).toHaveLength(1);
  expect(ok).toBe(false);
}

async function silentServer() {
  const server = createServer((socket) => socket.on('error', () => {}).resume()).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close());
  return { server, address: `127.0.0.1:${(server.address() as any).port}` };
}

describe('the doctor', () => {
  it('passes every step on a healthy cluster, and changes nothing', async () => {
    const [topic, group] = [await createTopic({ partitions: 2 }), uniqueName('group')];
    const { credentials } = createRole();
    const report = await examine(asRole(credentials), { read: [topic], write: [topic], groups: [group] });
    expect(report.checks.map(({ step, status }) => `${step} ${status}`)).toEqual(
      [
        'config',
        'dns',
        'tcp',
        'tls',
        'credentials',
        'token',
        'authentication',
        'brokers',
        'topic',
        'group',
      ].map((step) => `${step} passed`),
    );
    expect(report.ok).toBe(true);
    for (const secret of [credentials.secretAccessKey, credentials.sessionToken]) {
      expect(JSON.stringify(report)).not.toContain(secret);
    }
    await withKafkajsAdmin(async (admin) => {
      expect((await admin.fetchTopicOffsets(topic)).map(({ high }) => high)).toEqual(['0', '0']);
      expect((await admin.listGroups()).groups.map(({ groupId }) => groupId)).not.toContain(group);
    });
  });

  it('skips what a plaintext address does not need', async () => {
    const { ok, checks } = await examine({ brokers: kafka.brokers, auth: 'none' });
    expect(ok).toBe(true);
    expect(checks.filter(({ status }) => status === 'skipped').map(({ step }) => step)).toEqual([
      'dns',
      'tls',
      'credentials',
      'token',
    ]);
  });

  it('finds missing settings', () => expectDiagnosis({}, 'config', 'Set KAFKA_BROKERS'));

  it('finds a name that does not resolve', async () => {
    const lookup = (_host, _options, done) =>
      done(Object.assign(new Error('no such name'), { code: 'ENOTFOUND' }));
    await expectDiagnosis(asRole(), 'dns', /localhost \(ENOTFOUND\).*get-bootstrap-brokers/, { lookup });
    await expectDiagnosis(asRole(), 'dns', 'no answer in time', { lookup: () => {}, stepTimeoutMs: 100 });
  });

  it('finds a closed port', async () => {
    const { server, address } = await silentServer();
    await once(server.close(), 'close');
    await expectDiagnosis({ ...asRole(), brokers: address }, 'tcp', /ECONNREFUSED.*Check the port/);
  });

  it('finds a port that says nothing', async () => {
    const { address } = await silentServer();
    await expectDiagnosis({ ...asRole(), brokers: address }, 'tls', 'no answer in time', {
      stepTimeoutMs: 1000,
    });
  });

  it.each([
    ['a plaintext port', { brokers: kafka.brokers }, 'may not speak TLS'],
    ['an unknown authority', { tls: undefined }, 'tls.ca or NODE_EXTRA_CA_CERTS'],
    ['a certificate for another name', { tls: { ...tls, servername: 'other.test' } }, 'for another name'],
  ])('finds %s', (_what, change, fix) => expectDiagnosis({ ...asRole(), ...change }, 'tls', fix));

  it('finds expired credentials', () =>
    expectDiagnosis(
      asRole({ ...createRole().credentials, expiration: new Date(0) }),
      'credentials',
      'they expired at 1970',
    ));

  it.each([
    [
      'a wrong secret',
      () => asRole({ ...createRole().credentials, secretAccessKey: 'wrong' }),
      /Access denied.*are valid/,
    ],
    [
      'a wrong region',
      () => ({ ...asRole(), region: 'eu-west-1' }),
      /cluster is in eu-west-1 \(KAFKA_REGION\)/,
    ],
    [
      'a role without Connect',
      () => asRole(createRole([]).credentials),
      /kafka-cluster:Connect on arn:aws:kafka/,
    ],
    [
      'IAM on the SCRAM port',
      () => ({ ...asRole(), brokers: kafka.listeners.password }),
      /not offer OAUTHBEARER, only .*SCRAM/,
    ],
    [
      'IAM on the TLS port',
      () => ({ ...asRole(), brokers: kafka.listeners.tls }),
      /does not offer OAUTHBEARER/,
    ],
    ['no sign-in on the IAM port', () => ({ ...asRole(), auth: 'tls' }), /needs a sign-in/],
    [
      'plaintext on the IAM port',
      () => ({ brokers: kafka.iamBrokers, auth: 'none' }),
      /needs TLS or a sign-in/,
    ],
    [
      'no client certificate',
      () => ({ brokers: kafka.listeners.mtls, tls, auth: 'tls' }),
      /client certificate/,
    ],
    [
      "another authority's client certificate",
      () => ({
        brokers: kafka.listeners.mtls,
        auth: 'mtls',
        tls: { ...tls, ...issueCertificate(createAuthority(), 'x') },
      }),
      /refused the client certificate/,
    ],
    [
      'a wrong password',
      () => ({
        brokers: kafka.listeners.password,
        tls,
        auth: { type: 'scram-sha-512', username: 'nobody', password: 'wrong' },
      }),
      /Check the user name and password/,
    ],
  ])('finds %s', (_what, connection, detail) => expectDiagnosis(connection(), 'authentication', detail));

  it('finds a clock that is behind', async () => {
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() - 3_600_000 });
    onTestFinished(() => void vi.useRealTimers());
    await expectDiagnosis(asRole(), 'authentication', /Signature expired.*clock/);
  });

  it('finds an advertised address that cannot be reached', async () => {
    const { targetPort, address } = kafka.proxyRoutes.plaintext[0]!;
    await expectDiagnosis(
      { brokers: `127.0.0.1:${targetPort}`, auth: 'none' },
      'brokers',
      `clients on to ${address}`,
    );
  });

  it('finds a topic that does not exist, under its prefix', () =>
    expectDiagnosis({ ...asRole(), topicPrefix: 'dev.' }, 'topic', '"dev.absent" does not exist', {
      topics: ['absent'],
    }));

  const needed = [
    'DescribeTopic',
    'WriteData',
    'ReadData',
    'WriteDataIdempotently',
    'DescribeGroup',
    'AlterGroup',
  ];
  it.each(needed)('names %s and its ARN when only that is missing', async (missing) => {
    vi.stubEnv('KAFKA_CLUSTER_ARN', kafka.clusterArn);
    onTestFinished(() => void vi.unstubAllEnvs());
    const [topic, group] = [await createTopic(), uniqueName('group')];
    const { credentials } = createRole([
      allow(['Connect', ...needed.filter((action) => action !== missing)]),
    ]);
    const [step, arn] = missing.includes('Group')
      ? ['group', arnOf('group', group)]
      : ['topic', missing === 'WriteDataIdempotently' ? kafka.clusterArn : arnOf('topic', topic)];
    await expectDiagnosis(asRole(credentials), step, `Allow kafka-cluster:${missing} on ${arn} `, {
      read: [topic],
      write: [topic],
      groups: [group],
    });
  });

  it('says which right a role has when none was asked for', async () => {
    const topics = [await createTopic()];
    const { checks } = await examine(
      asRole(createRole([allow(['Connect', 'DescribeTopic', 'ReadData'])]).credentials),
      { topics },
    );
    expect(checks.at(-1)).toMatchObject({
      status: 'passed',
      detail: expect.stringContaining('may read only'),
    });
    const { credentials } = createRole([allow(['Connect', 'DescribeTopic'])]);
    await expectDiagnosis(asRole(credentials), 'topic', /ReadData and kafka-cluster:WriteData/, { topics });
  });
});
