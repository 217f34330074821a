import { once } from 'node:events';
import { connect } from 'node:net';
import { createServer } from 'node:tls';
import { onTestFinished } from 'vitest';
import { presignedToken } from '../../../lib/auth/presign.ts';
import { frameSplitter } from '../../../lib/kafka/frames.ts';
import { sharedKafka } from '../../support/kafka.ts';
import { tokenUrl } from './sign-in.ts';

const [saslHandshake, apiVersions, saslAuthenticate] = [17, 18, 36];

const int = (bytes: number, value: number) => Buffer.from(value.toString(16).padStart(bytes * 2, '0'), 'hex');
const string = (text: string) => Buffer.concat([int(2, text.length), Buffer.from(text)]);
const framed = (...parts: Buffer[]) => Buffer.concat([int(4, Buffer.concat(parts).length), ...parts]);

/** How long a token takes to judge, and what becomes of a request that arrives meanwhile. */
export interface Judging {
  readonly ms: number;
  readonly early: 'waits' | 'is dropped' | 'ends the connection';
}

/**
 * The IAM listener's rules on this process's clock, which a test can fake and the broker's cannot. It ends
 * TLS and SASL, and passes every other request to the real broker for as long as the session lasts.
 */
export async function startIamGate(judging?: Judging) {
  const kafka = sharedKafka();
  const { listenPort, targetPort, address } = kafka.proxyRoutes.plaintext[0]!;
  const keys = new Map<string, any>();
  const signIns: { accessKeyId: string; lifeMs: number }[] = [];
  const refusals: string[] = [];

  function verify(token: string, before?: string) {
    const url = tokenUrl(token);
    const field = (name) => url.searchParams.get(`X-Amz-${name}`)!;
    const credentials = keys.get(field('Credential').split('/')[0]!);
    if (!credentials || !/^\d+$/.test(field('Expires'))) throw new Error('Access denied');
    const signedAt = new Date(field('Date').replace(/(....)(..)(..T..)(..)(..)/, '$1-$2-$3:$4:$5'));
    const lifeSeconds = Number(field('Expires'));
    const expected = presignedToken({
      credentials,
      region: kafka.region,
      host: url.host,
      lifeSeconds,
      signedAt,
    });
    if (tokenUrl(expected).searchParams.get('X-Amz-Signature') !== field('Signature'))
      throw new Error('Access denied');
    if (before && before !== credentials.principal)
      throw new Error('Cannot change principals during re-authentication');
    const endsAt = Math.min(signedAt.getTime() + lifeSeconds * 1000, credentials.expiration.getTime());
    if (endsAt - Date.now() < 10_000) throw new Error('Session too short');
    signIns.push({ accessKeyId: credentials.accessKeyId, lifeMs: endsAt - Date.now() });
    return { endsAt, principal: credentials.principal };
  }

  const server = createServer({ ...kafka.issueClientCertificate('gate'), noDelay: true }, (client) => {
    const broker = connect({ port: targetPort, host: '127.0.0.1', noDelay: true });
    let session: { endsAt: number; principal: string } | undefined;
    const end = () => {
      client.destroy();
      broker.destroy();
    };
    for (const socket of [client, broker]) socket.on('error', end).on('close', end);
    broker.pipe(client);
    const onFrame = (frame: Buffer) => {
      const [apiKey, id] = [frame.readInt16BE(0), frame.subarray(4, 8)];
      if (apiKey === saslHandshake) {
        client.write(framed(id, int(2, 0), int(4, 1), string('OAUTHBEARER')));
      } else if (apiKey === saslAuthenticate) {
        try {
          session = verify(/auth=Bearer ([\w-]+)/.exec(frame.toString())![1]!, session?.principal);
          client.write(framed(id, int(2, 0), string(''), int(4, 0), int(8, session.endsAt - Date.now())));
        } catch (error: any) {
          refusals.push(error.message);
          client.end(framed(id, int(2, 58), string(error.message), int(4, 0), int(8, 0)));
        }
      } else if (session ? Date.now() < session.endsAt : apiKey === apiVersions) {
        broker.write(framed(frame));
      } else {
        if (apiKey !== apiVersions) refusals.push('A request came after the session ended');
        end();
      }
    };
    let held: Buffer[] | undefined;
    const admit = (frame: Buffer) => {
      if (held) {
        if (judging?.early === 'waits') held.push(frame);
        if (judging?.early === 'ends the connection') end();
      } else if (judging && frame.readInt16BE(0) === saslAuthenticate) {
        const frames = [frame];
        held = frames;
        setTimeout(() => {
          held = undefined;
          if (!client.destroyed) frames.forEach(onFrame);
        }, judging.ms);
      } else {
        onFrame(frame);
      }
    };
    client.on('data', frameSplitter(admit));
  }).listen(listenPort, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close());
  return { brokers: [address], keys, signIns, refusals };
}
