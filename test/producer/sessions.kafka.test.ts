import { execFile } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { expect, onTestFinished, test, vi } from 'vitest';
import type { IamAuth, ProducerOptions } from '../../lib/index.ts';
import { allow, arnOf, createRole, sharedKafka } from '../support/kafka.ts';
import { newProducer, newTopic, sendError, storedValues, summary, values } from './support.ts';

function iamProducer(credentials: IamAuth['credentials'], options: ProducerOptions = {}) {
  const { iamBrokers: brokers, ca, region, clusterArn } = sharedKafka();
  vi.stubEnv('KAFKA_CLUSTER_ARN', clusterArn);
  onTestFinished(() => void vi.unstubAllEnvs());
  const onConnect = vi.fn();
  const auth = { type: 'iam', credentials } as const;
  return {
    onConnect,
    producer: newProducer({ brokers, region, tls: { ca }, auth, hooks: { onConnect }, ...options }),
  };
}

test('a session that ran out is renewed on the same connection, with no failed attempt', async () => {
  const topic = await newTopic();
  const role = createRole(undefined, { sessionLifetimeMs: 1500 });
  const { producer, onConnect } = iamProducer(role.credentials);
  await producer.send(topic, values('a'));
  await sleep(1700);
  await Promise.all([producer.send(topic, values('b')), producer.send(topic, values('c'))]);
  expect(onConnect).toHaveBeenCalledTimes(1);
  expect(await storedValues(topic)).toEqual(['a', 'b', 'c']);
});

test('when the broker refuses a new principal on the old connection, another is opened', async () => {
  const topic = await newTopic();
  const role = createRole(undefined, { sessionLifetimeMs: 1500 });
  let sessionName = 'first';
  // Credentials are replaced 20 s before they expire, so these last as long as the session.
  const { producer, onConnect } = iamProducer(() => ({
    ...sharedKafka().issueCredentials(role.name, { sessionName }),
    expiration: new Date(Date.now() + 21_500),
  }));
  await producer.send(topic, values('a'));
  sessionName = 'second';
  await sleep(1700);
  await producer.send(topic, values('b'));
  expect(onConnect.mock.calls).toMatchObject([[{ error: undefined }], [{ error: undefined }]]);
  expect(await storedValues(topic)).toEqual(['a', 'b']);
});

test.each([
  ['DescribeTopic', ['WriteDataIdempotently'], 'DescribeTopic and kafka-cluster:WriteData'],
  ['WriteData', ['WriteDataIdempotently', 'DescribeTopic'], 'WriteData'],
  ['any write action', ['DescribeTopic'], 'WriteData'],
])('a role without %s is told the action and the ARN', async (_, granted, named) => {
  const topic = await newTopic();
  const { producer } = iamProducer(createRole([allow(['Connect', ...granted])]).credentials);
  const error = await sendError(producer.send(topic, values('a')));
  expect(summary(error)).toEqual(['failed AUTHORIZATION_FAILED']);
  expect(error.retriable).toBe(false);
  expect(error.message).toContain(`kafka-cluster:${named} on ${arnOf('topic', topic.name)}`);
});

test('a script ends by itself with its producer open, having run no idle timer and printed no warning', async () => {
  const topic = await newTopic();
  const script = `
    import { createHook } from 'node:async_hooks';
    import { createProducer, defineTopic, text } from './lib/index.ts';
    const topic = defineTopic({ name: '${topic.name}', value: text() });
    const timers = new Set();
    let fired = 0;
    createHook({ init: (id, type) => type === 'Timeout' && timers.add(id), before: (id) => (fired += timers.has(id)) }).enable();
    const producer = createProducer();
    await Promise.all(Array.from({ length: 20 }, () => producer.send(topic, [{ value: 'a' }])));
    const holding = process.getActiveResourcesInfo().filter((type) => /Timeout|TCP/.test(type));
    fired = 0;
    setTimeout(() => console.log(JSON.stringify({ holding, fired })), 300);
  `;
  const env = { ...process.env, KAFKA_BROKERS: sharedKafka().brokers.join(), KAFKA_AUTH: 'none' };
  const output = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', script], { env });
  expect(output).toMatchObject({ stdout: '{"holding":[],"fired":1}\n', stderr: '' });
});
