import * as fc from 'fast-check';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { parseBrokers } from '../../lib/auth/brokers.ts';
import { tcpError } from '../../lib/auth/connect-errors.ts';
import { authorizationError, formatBroker, resolveConnection } from '../../lib/auth/connection-options.ts';

const stub = (variables) => {
  for (const [name, value] of Object.entries<string>(variables)) vi.stubEnv(name, value);
};
afterEach(() => void vi.unstubAllEnvs());

describe('connection settings', () => {
  it('come from the variables, unless an option is given', () => {
    stub({ KAFKA_BROKERS: ' a:1, b:2,\r\n', KAFKA_AUTH: 'TLS', KAFKA_TOPIC_PREFIX: 'dev.' });
    expect(resolveConnection()).toMatchObject({
      brokers: [
        { host: 'a', port: 1 },
        { host: 'b', port: 2 },
      ],
      auth: 'tls',
      topicPrefix: 'dev.',
    });
    expect(resolveConnection({ brokers: ['c:3'], auth: 'none', topicPrefix: '' })).toMatchObject({
      brokers: [{ host: 'c', port: 3 }],
      usesTls: false,
      topicPrefix: '',
    });
  });

  it.each([
    ['kafka://a:9092', 'none'],
    ['a:9098', 'iam'],
  ])('take KAFKA_URL=%s for auth %s, unless KAFKA_BROKERS is set', (KAFKA_URL, auth) => {
    stub({ KAFKA_URL });
    expect(resolveConnection()).toMatchObject({ brokers: [{ host: 'a' }], auth });
    stub({ KAFKA_BROKERS: 'b:1' });
    expect(resolveConnection()).toMatchObject({ brokers: [{ host: 'b' }], auth: 'iam' });
  });

  it('read back any broker list that they print', () => {
    const broker = fc.record({
      host: fc.oneof(fc.domain(), fc.ipV4(), fc.ipV6()),
      port: fc.integer({ min: 1, max: 65_535 }),
    });
    fc.assert(
      fc.property(fc.uniqueArray(broker, { minLength: 1, selector: formatBroker }), (brokers) => {
        expect(parseBrokers(brokers.map(formatBroker).join(','))).toEqual(brokers);
      }),
    );
  });

  it.each([
    ['b-1.orders.abc123.c2.kafka.eu-west-1.amazonaws.com:9098', {}, 'eu-west-1'],
    ['boot-abc.c1.kafka-serverless.ap-southeast-2.amazonaws.com:9098', {}, 'ap-southeast-2'],
    ['b-1.orders.abc.c2.kafka.cn-north-1.amazonaws.com.cn:9098', {}, 'cn-north-1'],
    [
      'b-1.orders.abc.c2.kafka.us-gov-west-1.amazonaws.com:9098',
      { KAFKA_REGION: 'us-gov-east-1' },
      'us-gov-east-1',
    ],
    ['kafka.internal:9098', {}, 'us-east-1'],
  ])('sign for %s with %j in %s', (brokers, variables, region) => {
    stub(variables);
    expect(resolveConnection({ brokers })).toMatchObject({ auth: 'iam', region });
  });

  it.each([
    [{ brokers: undefined }, {}, /Set KAFKA_BROKERS/],
    [{ brokers: 'broker' }, {}, /"broker" is not host:port/],
    [{ brokers: 'b:70000' }, {}, /not host:port/],
    [{ brokers: 'arn:aws:kafka:us-east-1:1:cluster/a/b' }, {}, /get-bootstrap-brokers/],
    [{ brokers: 'kafka://me:hunter2@b:1' }, {}, /^A broker address holds a user name or password/],
    [{}, { KAFKA_AUTH: 'sasl' }, /KAFKA_AUTH is "sasl". Use one of: iam, aws-msk-iam/],
    [{}, { KAFKA_AUTH: 'oauthbearer' }, /needs your own function/],
    [{}, { AWS_REGION: '' }, /Set KAFKA_REGION/],
    [{ region: 'us-east-1a' }, {}, /not a region/],
    [
      { auth: { type: 'plain', username: 'a', password: 'b' }, tls: false },
      {},
      /"plain" is refused without TLS/,
    ],
    [
      { auth: { type: 'scram-sha-512', username: 'a', password: 'b' }, tls: false },
      {},
      /refused without TLS/,
    ],
    [{ auth: 'iam', tls: false }, {}, /refused without TLS/],
    [{ auth: 'none', tls: {} }, {}, /is plaintext/],
    [{ auth: 'scram-sha-256' }, {}, /KAFKA_SECRET_ARN/],
    [{ auth: { type: 'plain', username: 'a', secretArn: 's' } }, {}, /not both/],
    [{ auth: 'mtls' }, {}, /needs a client certificate/],
    [{ tls: { ca: './ca.pem' } }, {}, /not a file name/],
    [{ auth: { type: 'iam', credentials: [] } }, {}, /empty list/],
    [{ auth: { type: 'iam', credentials: { role: 'x' } } }, {}, /auth.credentials must be/],
    [{ auth: { type: 'iam', signingHost: 'https://x' } }, {}, /no scheme or port/],
    [{ auth: { type: 'oauthbearer' } }, {}, /needs auth.provider/],
    [{ auth: { type: 'custom' } }, {}, /needs a mechanism/],
  ])('refuse %j with %j', (options: any, variables, message) => {
    stub(variables);
    expect(() => resolveConnection({ brokers: 'b:9098', ...options })).toThrow(
      expect.objectContaining({ code: 'INVALID_CONFIG', message: expect.stringMatching(message) }),
    );
  });
});

describe('a connection that times out', () => {
  it.each([
    ['iam', 9098, /security group admits it on port 9098\.$/],
    ['iam', 9094, /port 9094 is for TLS; auth "iam" uses port 9098/],
    ['scram-sha-512', 9198, /port 9198 is for IAM; auth "scram-sha-512" uses port 9096/],
  ])('under %s on port %i names the likely fix', (auth: any, port, fix) => {
    expect(tcpError({ broker: { host: 'b', port }, auth }, undefined).message).toMatch(fix);
  });
});

describe('an authorization failure', () => {
  const need = { resource: 'topic', name: 'dev.orders', actions: ['WriteData'] } as const;

  it("names the action and the ARN under the cluster's", () => {
    stub({ KAFKA_CLUSTER_ARN: 'arn:aws:kafka:us-east-1:111122223333:cluster/main/uuid-2' });
    expect(authorizationError({ auth: 'iam' }, need).message).toContain(
      'kafka-cluster:WriteData on arn:aws:kafka:us-east-1:111122223333:topic/main/uuid-2/dev.orders',
    );
  });

  it.each([
    ['cn-north-1', 'aws-cn'],
    ['us-gov-west-1', 'aws-us-gov'],
  ])('uses the partition of %s when the cluster is not known', (region, partition) => {
    expect(authorizationError({ auth: 'iam', region }, need).message).toContain(
      `arn:${partition}:kafka:${region}:`,
    );
  });

  it('names the ACL when the connection does not use IAM', () => {
    expect(authorizationError({ auth: 'mtls' }, need).message).toContain(
      'ACL that allows this principal Write',
    );
  });
});
