import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, it, onTestFinished, vi } from 'vitest';
import { createProducer } from '../../lib/producer/producer.ts';
import { text } from '../../lib/topic/text.ts';
import { defineTopic } from '../../lib/topic/topic.ts';
import { createTopic, readMessages, sharedKafka } from '../support/kafka.ts';
import { startAwsIdentity } from './support/aws-identity.ts';
import { startIamGate } from './support/iam-gate.ts';
import { keys } from './support/sign-in.ts';

const minuteMs = 60_000;
const minutesInDay = 24 * 60;

async function setUp(credentials) {
  const topic = defineTopic({ name: await createTopic(), value: text() });
  const gate = await startIamGate();
  // The day ends now, since the broker refuses records from the future.
  const start = Date.now() - minutesInDay * minuteMs;
  vi.useFakeTimers({ toFake: ['Date'], now: start });
  const producer = createProducer({
    brokers: gate.brokers,
    tls: { ca: sharedKafka().ca },
    auth: { type: 'iam', credentials },
  });
  onTestFinished(async () => {
    vi.useRealTimers();
    vi.unstubAllEnvs();
    await producer.close();
  });
  const sendAt = (minute: number) => {
    vi.setSystemTime(start + minute * minuteMs + (minute % 7) * 437);
    return producer.send(topic, [{ value: String(minute) }]);
  };
  return { topic, gate, sendAt };
}

it('sends all day, with no failure, while credentials and tokens rotate, STS fails and the function freezes', async () => {
  const directory = mkdtempSync(join(tmpdir(), 'rotation-'));
  const webIdentityTokenFile = join(directory, 'token');
  const aws = await startAwsIdentity();
  onTestFinished(() => {
    aws.close();
    rmSync(directory, { recursive: true });
  });
  vi.stubEnv('AWS_ENDPOINT_URL', aws.url);
  const { topic, gate, sendAt } = await setUp({
    roleArn: 'arn:aws:iam::111122223333:role/orders',
    webIdentityTokenFile,
  });

  let identityToken = '';
  let expiresAt = 0;
  let refreshesRefused = 0;
  const staleIdentityTokens: string[] = [];
  aws.issue = ({ WebIdentityToken, RoleSessionName }) => {
    if (WebIdentityToken !== identityToken) staleIdentityTokens.push(WebIdentityToken!);
    expiresAt = Date.now() + (gate.keys.size % 4 === 3 ? 15 : 60) * minuteMs;
    const accessKeyId = `ASIA${gate.keys.size}`;
    const issued = {
      accessKeyId,
      secretAccessKey: `secret-${accessKeyId}`,
      sessionToken: 'session',
      expiration: new Date(expiresAt),
    };
    gate.keys.set(accessKeyId, { ...issued, principal: RoleSessionName });
    return issued;
  };

  const sent: string[] = [];
  for (let minute = 0; minute < minutesInDay; minute++) {
    const hour = Math.floor(minute / 60);
    const frozen =
      hour === 3 || hour === 4 || (hour === 10 && minute % 60 > 40) || (hour === 15 && minute % 5 > 0);
    if (frozen) continue;
    identityToken = `jwt-${Math.floor(minute / 30)}`;
    writeFileSync(webIdentityTokenFile, identityToken);
    // In the evening STS refuses every refresh until the credentials have about two minutes left.
    aws.fault = hour >= 18 && expiresAt - Date.now() > 3 * minuteMs ? 'denied' : undefined;
    const calls = aws.calls.length;
    await sendAt(minute);
    if (aws.fault) refreshesRefused += aws.calls.length - calls;
    sent.push(String(minute));
  }

  vi.useRealTimers();
  expect((await readMessages(topic.name)).map(({ value }) => String(value))).toEqual(sent);
  expect([gate.refusals, staleIdentityTokens]).toEqual([[], []]);
  expect(new Set(gate.signIns.map(({ accessKeyId }) => accessKeyId)).size).toBeGreaterThan(22);
  expect(gate.signIns.length).toBeGreaterThan(100);
  expect(refreshesRefused).toBeGreaterThan(5);
  expect(Math.min(...gate.signIns.map(({ lifeMs }) => lifeMs))).toBeGreaterThan(minuteMs);
});

it('fails within the hour when the credentials are never rotated', async () => {
  const { gate, sendAt } = await setUp(keys);
  gate.keys.set(keys.accessKeyId, { ...keys, expiration: new Date(Date.now() + 60 * minuteMs) });
  await sendAt(0);
  await expect(sendAt(61)).rejects.toThrow('Session too short');
});
