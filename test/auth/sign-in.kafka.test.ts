import { createPrivateKey } from 'node:crypto';
import { afterAll, afterEach, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { resolveConnection } from '../../lib/auth/connection-options.ts';
import { authNames } from '../../lib/auth/options.ts';
import { openSession } from '../../lib/kafka/session.ts';
import { createAuthority, issueCertificate } from '../../lib/local/kafka/certificates.ts';
import { createProducer } from '../../lib/producer/producer.ts';
import { deadlineIn } from '../../lib/runtime/deadline.ts';
import { text } from '../../lib/topic/text.ts';
import { defineTopic } from '../../lib/topic/topic.ts';
import { allow, createRole, createTopic, sharedKafka, uniqueName } from '../support/kafka.ts';
import { startAwsIdentity } from './support/aws-identity.ts';

const kafka = sharedKafka();
const { listeners } = kafka;
const secretArn = 'arn:aws:secretsmanager:us-east-1:111122223333:secret:AmazonMSK_orders-AbCdEf';
const written = [{ id: expect.any(String), partition: 0, offset: expect.any(Number) }];

let topic;
let aws;
beforeAll(async () => {
  topic = defineTopic({ name: await createTopic(), value: text() });
  aws = await startAwsIdentity();
});
afterEach(() => void vi.unstubAllEnvs());
afterAll(() => aws.close());

function stub(variables) {
  for (const [name, value] of Object.entries<string>({ AWS_ENDPOINT_URL: aws.url, ...variables }))
    vi.stubEnv(name, value);
}

function sender(options = {}) {
  const producer = createProducer(options);
  onTestFinished(producer.close);
  return () => producer.send(topic, [{ value: 'hello' }]);
}

const over = (brokers, auth, more = {}) => sender({ brokers, auth, tls: { ca: kafka.ca }, ...more });

function createUser(username = uniqueName('user'), password = uniqueName('password')) {
  kafka.setUser(username, password);
  return { username, password };
}

/** Moves the client's clock on, until the test ends. */
function skipAhead(ms: number) {
  const realNow = Date.now;
  const clock = vi.spyOn(Date, 'now').mockImplementation(() => realNow() + ms);
  onTestFinished(() => clock.mockRestore());
}

describe('KAFKA_AUTH', () => {
  const iam = () => {
    const { accessKeyId, secretAccessKey, sessionToken } = createRole().credentials;
    return [
      listeners.iam,
      {
        AWS_ACCESS_KEY_ID: accessKeyId,
        AWS_SECRET_ACCESS_KEY: secretAccessKey,
        AWS_SESSION_TOKEN: sessionToken,
      },
    ];
  };
  const secret = (brokers, content) => {
    aws.secrets[secretArn] = { AWSCURRENT: JSON.stringify(content) };
    return [brokers, { KAFKA_SECRET_ARN: secretArn }];
  };
  const password = () => secret(listeners.password, createUser());
  const setUps = {
    iam,
    'aws-msk-iam': iam,
    'scram-sha-256': password,
    'scram-sha-512': password,
    plain: password,
    mtls() {
      const { cert, key } = kafka.issueClientCertificate('app');
      const privateKey = createPrivateKey(key).export({
        type: 'pkcs8',
        format: 'pem',
        cipher: 'aes-256-cbc',
        passphrase: 'open',
      });
      return secret(listeners.mtls, {
        certificate: cert.replaceAll('\n', ' '),
        privateKey,
        privateKeyPassword: 'open',
      });
    },
    tls: () => [listeners.tls, {}],
    none: () => [kafka.brokers, {}],
  };

  it.each(authNames)('%s writes a record with variables alone', async (name) => {
    const [brokers, variables] = setUps[name]();
    stub({ KAFKA_AUTH: name, KAFKA_BROKERS: brokers.join(), KAFKA_TRUSTED_CERT: kafka.ca, ...variables });
    expect(await sender()()).toEqual(written);
  });
});

describe('IAM', () => {
  it.each(['iam', 'aws-msk-iam'])(
    '%s signs in again on a live connection, with rotated credentials',
    async (type) => {
      const role = createRole(undefined, { sessionLifetimeMs: 1500 });
      let current = role.credentials;
      const send = over(listeners.iam, { type, credentials: () => current });
      await send();
      skipAhead(2100);
      kafka.revokeCredentials(current.accessKeyId);
      current = kafka.issueCredentials(role.name);
      expect(await send()).toEqual(written);
      const mechanism = type === 'iam' ? 'OAUTHBEARER' : 'AWS_MSK_IAM';
      expect(role.events().filter(({ detail }) => detail === mechanism).length).toBeGreaterThan(1);
    },
  );

  it('loses nothing when the principal changes under a live connection', async () => {
    const role = createRole(undefined, { sessionLifetimeMs: 4000 });
    let issued = 0;
    // With 22 s to live they are replaced after two, before the session ends.
    const credentials = () =>
      kafka.issueCredentials(role.name, {
        sessionName: `session-${++issued}`,
        expiration: new Date(Date.now() + 22_000),
      });
    const onConnect = vi.fn();
    const send = over(listeners.iam, { type: 'iam', credentials }, { hooks: { onConnect } });
    const [before] = await send();
    skipAhead(3500);
    const [after] = await send();
    expect(issued).toBeGreaterThan(1);
    expect(onConnect.mock.calls.length).toBeGreaterThan(1);
    expect(after!.offset).toBe(before!.offset + 1);
  });

  it.each([
    [
      'credentials with 100.437 s left',
      () => ({
        credentials: createRole(undefined, { expiration: new Date(Date.now() + 100_437) }).credentials,
      }),
    ],
    [
      'another signing host',
      () => ({ credentials: createRole().credentials, signingHost: 'kafka.us-east-1.api.aws' }),
    ],
    [
      'an assumed role',
      () => {
        const { name } = createRole();
        stub({});
        aws.issue = (call) =>
          kafka.issueCredentials(name, {
            sessionName: call.RoleSessionName,
            expiration: new Date(Date.now() + 3_600_000),
          });
        return { credentials: { roleArn: `arn:aws:iam::111122223333:role/${name}` } };
      },
    ],
  ])('signs in with %s', async (_what, auth) => {
    expect(await over(listeners.iam, { type: 'iam', ...auth() })()).toEqual(written);
  });

  it.each(['iam', 'aws-msk-iam'])(
    '%s is refused once for a role without Connect, and not retried',
    async (type) => {
      const role = createRole([allow(['WriteData'])]);
      await expect(over(listeners.iam, { type, credentials: role.credentials })()).rejects.toThrow(
        /kafka-cluster:Connect/,
      );
      expect(role.events()).toMatchObject([{ type: 'refused' }]);
    },
  );
});

describe('passwords', () => {
  it.each(['scram-sha-256', 'scram-sha-512', 'plain'])(
    '%s carries awkward characters, and refuses a wrong one',
    async (type) => {
      const user = createUser(uniqueName('a,b=c'), ' pässwörd,=€ ');
      stub({ KAFKA_USERNAME: user.username, KAFKA_PASSWORD: user.password });
      expect(await over(listeners.password, type)()).toEqual(written);
      const error = await over(listeners.password, { type, ...user, password: 'hunter2' })().catch(
        (error) => error,
      );
      expect(error.message).toMatch(/Authentication failed.*Check the user name and password/);
      expect(error.message).not.toContain('hunter2');
    },
  );

  it.each(['AWSPREVIOUS', 'AWSPENDING'])(
    'fall back on %s while the broker and the secret disagree',
    async (stage) => {
      const user = createUser();
      stub({});
      aws.secrets[secretArn] = {
        AWSCURRENT: JSON.stringify({ ...user, password: 'other' }),
        [stage]: JSON.stringify(user),
      };
      expect(await over(listeners.password, { type: 'scram-sha-512', secretArn })()).toEqual(written);
    },
  );

  it('follow a rotation that happens while the secret is cached', async () => {
    const user = createUser();
    stub({});
    aws.secrets[secretArn] = { AWSCURRENT: JSON.stringify(user) };
    const settings = resolveConnection({
      brokers: listeners.password,
      tls: { ca: kafka.ca },
      auth: { type: 'scram-sha-512', secretArn },
    });
    const connect = async () =>
      (await openSession(settings, settings.brokers[0]!, deadlineIn(60_000))).close();
    await connect();
    aws.secrets[secretArn] = { AWSCURRENT: JSON.stringify(createUser(user.username)) };
    await expect(connect()).rejects.toMatchObject({ code: 'AUTHENTICATION_FAILED', retriable: true });
    await connect();
  });
});

describe("OAUTHBEARER with the user's provider", () => {
  const extensions = { logicalCluster: 'lkc-1' };

  it('signs in with the token and its extensions, and is refused without them', async () => {
    const token = uniqueName('token');
    kafka.addBearerToken(token, { extensions });
    const provider = () => ({ token });
    expect(await over(listeners.oauth, { type: 'oauthbearer', provider, extensions })()).toEqual(written);
    const wrong = { type: 'oauthbearer', provider, extensions: { logicalCluster: 'other' } };
    await expect(over(listeners.oauth, wrong)()).rejects.toThrow(/Authentication failed/);
  });

  it("reports the broker's error challenge", async () => {
    await expect(
      over(listeners.oauth, { type: 'oauthbearer', provider: () => ({ token: 'unheard.of' }) })(),
    ).rejects.toThrow(/Authentication failed.*invalid_token/);
  });
});

describe('mutual TLS', () => {
  const heroku = (ca = kafka.ca) => {
    const { cert, key } = kafka.issueClientCertificate('dyno');
    stub({
      KAFKA_URL: listeners.mtls.map((broker) => `kafka+ssl://${broker}`).join(),
      KAFKA_TRUSTED_CERT: ca,
      KAFKA_CLIENT_CERT: cert.replaceAll('\n', '\\n'),
      KAFKA_CLIENT_CERT_KEY: key.replaceAll('\n', '\r\n'),
    });
  };
  const otherName = { tls: { servername: 'ec2-host.test' } };

  it("works from Heroku's variables, whose certificates do not name their host", async () => {
    heroku();
    expect(await sender(otherName)()).toEqual(written);
  });

  it("still verifies the chain with Heroku's variables, and the name without KAFKA_URL", async () => {
    heroku(createAuthority().cert);
    await expect(sender()()).rejects.toThrow(/not trusted/);
    heroku();
    await expect(sender({ ...otherName, brokers: listeners.mtls, auth: 'mtls' })()).rejects.toThrow(
      /another name/,
    );
  });

  it('moves to another version of its secret when the certificate is refused', async () => {
    const version = ({ cert, key }) => JSON.stringify({ certificate: cert, privateKey: key });
    stub({});
    aws.secrets[secretArn] = {
      AWSCURRENT: version(issueCertificate(createAuthority(), 'app')),
      AWSPREVIOUS: version(kafka.issueClientCertificate('app')),
    };
    expect(await over(listeners.mtls, { type: 'mtls', secretArn })()).toEqual(written);
  });
});

it('signs in with a custom mechanism', async () => {
  const { username, password } = createUser();
  const authenticate = async ({ exchange }) =>
    void (await exchange(Buffer.from(`\0${username}\0${password}`)));
  expect(await over(listeners.password, { type: 'custom', mechanism: 'PLAIN', authenticate })()).toEqual(
    written,
  );
});
