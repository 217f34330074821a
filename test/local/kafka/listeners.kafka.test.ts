import { generateAuthTokenFromCredentialsProvider } from 'aws-msk-iam-sasl-signer-js';
import kafkajs, { type KafkaConfig } from 'kafkajs';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import type { IamStatement, LocalCredentials } from '../../../lib/local/kafka/index.ts';
import {
  allow,
  arnOf,
  createRole,
  createTopic,
  eventually,
  kafkajsClient,
  proxyToSharedKafka,
  readMessages,
  sharedKafka,
  uniqueName,
} from '../../support/kafka.ts';

const kafka = sharedKafka();
const ssl = { ca: kafka.ca };
const once = { retries: 0 };

async function sign(credentials: LocalCredentials, region = kafka.region) {
  const awsCredentialsProvider = async () => credentials;
  return (await generateAuthTokenFromCredentialsProvider({ region, awsCredentialsProvider })).token;
}

async function signedAgo(ms: number, credentials: LocalCredentials) {
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() - ms });
  try {
    return await sign(credentials);
  } finally {
    vi.useRealTimers();
  }
}

function withToken(token: () => string | Promise<string>, brokers = kafka.iamBrokers): KafkaConfig {
  const oauthBearerProvider = async () => ({ value: await token() });
  return { brokers, ssl, retry: once, sasl: { mechanism: 'oauthbearer', oauthBearerProvider } };
}

function as(statements: IamStatement[]): KafkaConfig {
  const { credentials } = createRole([allow(['Connect'], kafka.clusterArn), ...statements]);
  return withToken(() => sign(credentials));
}

async function connected<T extends { connect(): Promise<void>; disconnect(): Promise<void> }>(client: T) {
  onTestFinished(() => client.disconnect());
  await client.connect();
  return client;
}

const admin = (config: KafkaConfig) => connected(kafkajsClient({ retry: once, ...config }).admin());
const listTopics = async (config: KafkaConfig) => (await admin(config)).listTopics();

async function write(config: KafkaConfig, topic: string, idempotent = false) {
  const createPartitioner = kafkajs.Partitioners.DefaultPartitioner;
  const producer = kafkajsClient(config).producer({ createPartitioner, idempotent, retry: { retries: 1 } });
  await (await connected(producer)).send({ topic, messages: [{ value: 'hello' }] });
}

/** Resolves with the first record's value, or the error that stopped the consumer. */
async function consume(config: KafkaConfig, topic: string, groupId: string) {
  const client = kafkajsClient({ ...config, retry: { retries: 8, initialRetryTime: 50 } });
  const consumer = await connected(client.consumer({ groupId, maxWaitTimeInMs: 50 }));
  await consumer.subscribe({ topic, fromBeginning: true });
  return new Promise<string>((resolve) => {
    consumer.on('consumer.crash', ({ payload }) => payload.restart || resolve(payload.error.message));
    void consumer.run({ eachMessage: async ({ message }) => resolve(String(message.value)) });
  });
}

const topic = await createTopic();
const otherTopic = await createTopic();
const lastReason = () => kafka.accessEvents().findLast((event) => event.type === 'refused')?.detail;

describe('signing in with IAM', () => {
  const { name, credentials } = createRole();

  it("accepts a token from AWS's signer, with or without a session token", async () => {
    const longTerm = kafka.issueCredentials(name, { secretAccessKey: 'long-term' });
    expect(await listTopics(withToken(() => sign(credentials)))).toContain(topic);
    expect(await listTopics(withToken(() => sign(longTerm)))).toContain(topic);
  });

  const stretched = async () => {
    const url = Buffer.from(await signedAgo(1_000_000, credentials), 'base64url').toString();
    return Buffer.from(url.replace('X-Amz-Expires=900', 'X-Amz-Expires=9000')).toString('base64url');
  };
  const revoked = () => {
    const old = kafka.issueCredentials(name);
    kafka.revokeCredentials(old.accessKeyId);
    return sign(old);
  };
  const expired = () =>
    sign({
      ...kafka.issueCredentials(name, { expiration: new Date(Date.now() - 1) }),
      expiration: undefined,
    });

  it.each([
    ['a wrong secret', () => sign({ ...credentials, secretAccessKey: 'x' }), 'Access denied', /signature/],
    [
      'a wrong session token',
      () => sign({ ...credentials, sessionToken: 'x' }),
      'Access denied',
      /session token/,
    ],
    ['a wrong region', () => sign(credentials, 'eu-west-1'), 'Access denied', /region/],
    [
      'a token past its expiry',
      () => signedAgo(901_000, credentials),
      'Signature expired',
      /token has expired/,
    ],
    ['a token from the future', () => signedAgo(-600_000, credentials), 'not yet current', /future/],
    ['a token about to expire', () => signedAgo(895_000, credentials), 'Session too short', /about to/],
    ['an expiry changed after signing', stretched, 'Access denied', /signature/],
    ['revoked credentials', revoked, 'Access denied', /revoked/],
    ['expired credentials', expired, 'Access denied', /credentials have expired/],
    ['text that is no token', () => 'hello', 'Invalid authentication payload', /not a URL/],
    [
      'a role without Connect',
      () => sign(createRole([allow(['*Topic'])]).credentials),
      'Access denied',
      /Connect/,
    ],
  ])('refuses %s', async (_, token, message, reason) => {
    await expect(admin(withToken(token))).rejects.toThrow(message);
    expect(lastReason()).toMatch(reason);
  });

  it('makes a connection sign in again, and takes rotated credentials', async () => {
    const proxy = await proxyToSharedKafka('iam');
    const role = createRole(undefined, { sessionLifetimeMs: 11_200 });
    let current = role.credentials;
    const client = await admin(withToken(() => sign(current), proxy.brokers));
    await client.listTopics();
    current = kafka.issueCredentials(role.name);
    kafka.revokeCredentials(role.credentials.accessKeyId);
    await eventually(async () => {
      await client.listTopics();
      expect(role.events().length).toBeGreaterThan(1);
    });
    expect(new Set(role.events().map((event) => event.type))).toEqual(new Set(['signed-in']));
    expect(proxy.counts.accepted).toBe(1);
  });

  it('refuses a changed session name on an open connection', async () => {
    const role = createRole(undefined, { sessionLifetimeMs: 11_200 });
    let current = role.credentials;
    // kafkajs opens another connection by itself, and only its log tells why.
    const log: string[] = [];
    const logCreator = () => (entry: object) => void log.push(JSON.stringify(entry));
    const client = await admin({
      ...withToken(() => sign(current)),
      logLevel: kafkajs.logLevel.ERROR,
      logCreator,
    });
    await client.listTopics();
    current = kafka.issueCredentials(role.name, { sessionName: 'another' });
    await eventually(async () => {
      await client.listTopics().catch(() => {});
      expect(log.join()).toContain('Cannot change principals during re-authentication');
    });
    expect(await listTopics(withToken(() => sign(current)))).toContain(topic);
  });
});

describe('IAM grants', () => {
  const writer = allow(['DescribeTopic', 'WriteData'], arnOf('topic', topic));

  it('let a producer write its topic, but not write another or read its own', async () => {
    const config = as([writer, allow(['DescribeGroup', 'AlterGroup'])]);
    await write(config, topic);
    await expect(write(config, otherTopic)).rejects.toThrow('Topic authorization failed');
    expect(await consume(config, topic, uniqueName())).toContain('Topic authorization failed');
    expect(await readMessages(otherTopic)).toEqual([]);
  });

  it('let a consumer join its group and no other', async () => {
    await write(as([writer]), topic);
    const group = uniqueName('group');
    const config = as([
      allow(['DescribeTopic', 'ReadData'], arnOf('topic', topic)),
      allow(['DescribeGroup', 'AlterGroup'], arnOf('group', group)),
    ]);
    expect(await consume(config, topic, group)).toBe('hello');
    expect(await consume(config, topic, `${group}-2`)).toContain('Failed to find group coordinator');
    expect(kafka.accessEvents().at(-1)).toMatchObject({
      type: 'denied',
      detail: `DESCRIBE on GROUP ${group}-2`,
    });
  });

  it.each(['WriteData', 'DescribeTopic'])('do not let %s alone write', async (action) => {
    await expect(write(as([allow([action])]), topic)).rejects.toThrow('Topic authorization failed');
  });

  it('need WriteDataIdempotently for an idempotent producer', async () => {
    await expect(write(as([writer]), topic, true)).rejects.toThrow('Cluster authorization failed');
    await write(as([writer, allow(['WriteDataIdempotently'], kafka.clusterArn)]), topic, true);
  });

  it('let a Deny win, also on a connection that is open', async () => {
    const role = createRole();
    const client = await admin(withToken(() => sign(role.credentials)));
    expect(await client.listTopics()).toContain(topic);
    kafka.setRole(role.name, [allow(['*']), { ...allow(['*'], arnOf('topic', topic)), Effect: 'Deny' }]);
    expect(await client.listTopics()).not.toContain(topic);
    expect(await client.listTopics()).toContain(otherTopic);
  });

  it('apply to requests that the controller serves', async () => {
    const name = uniqueName('made');
    const client = await admin(as([allow(['CreateTopic'], arnOf('topic', 'made-*'))]));
    const create = (topic: string) => client.createTopics({ topics: [{ topic }], waitForLeaders: false });
    expect(await create(name)).toBe(true);
    await expect(create(`not-${name}`)).rejects.toMatchObject({
      errors: [{ type: 'TOPIC_AUTHORIZATION_FAILED' }],
    });
  });

  it('do not make a write create its topic', async () => {
    await expect(write(as([allow(['*'])]), uniqueName())).rejects.toThrow('does not host this topic');
  });
});

describe('the other listeners', () => {
  it.each(['scram-sha-256', 'scram-sha-512', 'plain'])(
    'take %s, and a changed password',
    async (mechanism) => {
      const username = uniqueName('user');
      const using = (password: string) =>
        listTopics({
          brokers: kafka.listeners.password,
          ssl,
          sasl: { mechanism, username, password } as any,
        });
      await expect(using('first')).rejects.toThrow('authentication failed');
      kafka.setUser(username, 'first');
      expect(await using('first')).toContain(topic);
      kafka.setUser(username, 'second');
      await expect(using('first')).rejects.toThrow('authentication failed');
      expect(await using('second')).toContain(topic);
    },
  );

  it('take a bearer token with its extensions', async () => {
    const token = uniqueName('token');
    kafka.addBearerToken(token, { extensions: { pool: 'a' } });
    const using = (value: string, extensions: object) =>
      listTopics({
        brokers: kafka.listeners.oauth,
        ssl,
        sasl: { mechanism: 'oauthbearer', oauthBearerProvider: async () => ({ value, extensions }) },
      });
    expect(await using(token, { pool: 'a' })).toContain(topic);
    await expect(using(token, { pool: 'b' })).rejects.toThrow('extensions are invalid');
    await expect(using('unknown', { pool: 'a' })).rejects.toThrow();
    expect(lastReason()).toMatch(/bearer token is unknown/);
  });

  it('have a certificate for localhost and 127.0.0.1 that only the generated CA vouches for', async () => {
    const byAddress = kafka.listeners.tls.map((broker) => broker.replace('localhost', '127.0.0.1'));
    expect(await listTopics({ brokers: byAddress, ssl })).toContain(topic);
    expect(await listTopics({ brokers: kafka.listeners.tls, ssl })).toContain(topic);
    await expect(admin({ brokers: kafka.listeners.tls, ssl: true })).rejects.toThrow('certificate');
  });

  it('need a client certificate for mTLS', async () => {
    const brokers = kafka.listeners.mtls;
    expect(await listTopics({ brokers, ssl: { ...ssl, ...kafka.issueClientCertificate('app') } })).toContain(
      topic,
    );
    await expect(admin({ brokers, ssl })).rejects.toThrow('Connection');
  });
});
