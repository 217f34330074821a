import { afterAll, describe, expect, it } from 'vitest';
import { type LocalCredentials, startLocalKafka } from '../../lib/local/kafka/index.ts';
import { compileJava } from '../support/java.ts';
import { createRole, createTopic, readMessages } from '../support/kafka.ts';

const run = await compileJava(new URL('IamProducer.java', import.meta.url), [
  'org.apache.kafka:kafka-clients:4.1.1',
  'software.amazon.msk:aws-msk-iam-auth:2.3.2',
]);
const kafka = await startLocalKafka();
afterAll(kafka.stop);

describe.each(['AWS_MSK_IAM', 'OAUTHBEARER'])("AWS's Java client with %s", (mechanism) => {
  const produce = (topic: string, credentials: LocalCredentials) =>
    run([kafka.iamBrokers.join(), kafka.caFile, mechanism, topic], {
      env: {
        AWS_REGION: kafka.region,
        AWS_ACCESS_KEY_ID: credentials.accessKeyId,
        AWS_SECRET_ACCESS_KEY: credentials.secretAccessKey,
        AWS_SESSION_TOKEN: credentials.sessionToken,
      },
    });

  it('produces through the IAM listener', async () => {
    const topic = await createTopic({ kafka });
    const role = createRole(undefined, { kafka });
    expect((await produce(topic, role.credentials)).trim()).toBe('0');
    expect((await readMessages(topic, { kafka })).map(({ value }) => String(value))).toEqual(['from Java']);
    expect(role.events()[0]).toMatchObject({ type: 'signed-in', detail: mechanism });
  });

  it('is refused with a wrong secret', async () => {
    const role = createRole(undefined, { kafka });
    await expect(produce('any', { ...role.credentials, secretAccessKey: 'wrong' })).rejects.toThrow(
      'Access denied',
    );
    expect(role.events()[0]?.detail).toMatch(/signature does not match/);
  });
});
