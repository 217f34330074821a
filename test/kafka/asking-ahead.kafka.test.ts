import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { resolveConnection } from '../../lib/auth/connection-options.ts';
import { createCluster } from '../../lib/kafka/cluster.ts';
import { frameSplitter } from '../../lib/kafka/frames.ts';
import { initProducerId } from '../../lib/kafka/protocol.ts';
import { deadlineIn } from '../../lib/runtime/deadline.ts';
import { type Judging, startIamGate } from '../auth/support/iam-gate.ts';
import { expiringIn } from '../auth/support/sign-in.ts';
import { newProducer, newTopic, sendError, storedValues, summary, values } from '../producer/support.ts';
import { createRole, sharedKafka, uniqueName } from '../support/kafka.ts';

const kafka = sharedKafka();
const apiNames = { 3: 'Metadata', 17: 'Handshake', 18: 'Versions', 22: 'ProducerId', 36: 'Authenticate' };

/** Looks up metadata and a producer id. Gives the requests in groups that were written with no answer between. */
async function flightsOf(address: string, auth, host = 'localhost') {
  const settings = resolveConnection({
    brokers: [address.replace('localhost', host)],
    region: kafka.region,
    tls: { ca: kafka.ca },
    auth,
  });
  const flights: string[][] = [[]];
  const openSocket: typeof settings.openSocket = async (broker, ...rest) => {
    const socket = await settings.openSocket({ ...broker, host: 'localhost' }, ...rest);
    const note = frameSplitter((frame) => flights.at(-1)!.push(apiNames[frame.readInt16BE(0)]));
    const write = socket.write.bind(socket);
    socket.write = (bytes: any) => {
      note(bytes);
      return write(bytes);
    };
    return socket.prependListener('data', () => flights.push([]));
  };
  const cluster = createCluster({ ...settings, openSocket });
  onTestFinished(cluster.close);
  const [identity, metadata] = await Promise.all([
    cluster.request('any', initProducerId(), deadlineIn(60_000)),
    cluster.metadata([], deadlineIn(60_000)),
  ]);
  expect([identity.errorCode, metadata.brokers.length]).toEqual([0, 1]);
  return flights.map((flight) => flight.join(' ')).filter(Boolean);
}

const inTurn = ['Handshake', 'Authenticate', 'Versions ProducerId Metadata'];

test.each(['iam', 'aws-msk-iam'])('Kafka answers the first requests with the sign-in of %s', async (type) => {
  expect(await flightsOf(kafka.iamBrokers[0]!, { type, credentials: createRole().credentials })).toEqual([
    'Handshake',
    'Authenticate Versions ProducerId Metadata',
  ]);
});

test('MSK Serverless gets no request before it has accepted the sign-in', async () => {
  const auth = { type: 'iam', credentials: createRole().credentials };
  const host = 'boot-abc.c1.kafka-serverless.us-east-1.amazonaws.com';
  expect(await flightsOf(kafka.iamBrokers[0]!, auth, host)).toEqual(inTurn);
});

test('nor does a cluster with another kind of sign-in', async () => {
  const auth = { type: 'plain', username: uniqueName('user'), password: uniqueName('password') };
  kafka.setUser(auth.username, auth.password);
  expect(await flightsOf(kafka.listeners.password[0]!, auth)).toEqual(inTurn);
});

describe('behind a proxy that takes its time over the token', () => {
  async function setUp(judging: Judging, isKnown = true) {
    const gate = await startIamGate(judging);
    const credentials = expiringIn(3_600_000);
    if (isKnown) gate.keys.set(credentials.accessKeyId, credentials);
    const onConnect = vi.fn();
    const producer = newProducer({
      brokers: gate.brokers,
      region: kafka.region,
      tls: { ca: kafka.ca },
      auth: { type: 'iam', credentials },
      requestTimeoutMs: 1000,
      hooks: { onConnect },
    });
    return { topic: await newTopic(), producer, onConnect };
  }

  test('a request that waits its turn is not timed out by a slow sign-in', async () => {
    const { topic, producer, onConnect } = await setUp({ ms: 1500, early: 'waits' });
    await producer.send(topic, values('a'));
    expect(onConnect.mock.calls[0]).toMatchObject([{ error: undefined }]);
    expect(await storedValues(topic)).toEqual(['a']);
  });

  test.each(['is dropped', 'ends the connection'] as const)(
    'if an early request %s, the next connection sends none',
    async (early) => {
      const { topic, producer } = await setUp({ ms: 100, early });
      await producer.send(topic, values('a'));
      expect(await storedValues(topic)).toEqual(['a']);
    },
  );

  test.each(['waits', 'ends the connection'] as const)(
    'refused credentials are named if an early request %s',
    async (early) => {
      const { topic, producer } = await setUp({ ms: 100, early }, false);
      const error = await sendError(producer.send(topic, values('a')));
      expect(summary(error)).toEqual(['failed AUTHENTICATION_FAILED']);
      expect(error.message).toContain('Access denied');
    },
  );
});
