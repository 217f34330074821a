import type { Socket } from 'node:net';
import { type BrokerAddress, formatBroker, type ResolvedConnection } from '../auth/connection-options.ts';
import { isKitError, KitError } from '../errors.ts';
import type { Deadline } from '../runtime/deadline.ts';
import { brokerError } from './broker-error.ts';
import {
  type CallOptions,
  type Connection,
  ConnectionLostError,
  createConnection,
  exchange,
} from './connection.ts';
import { apiVersions, saslAuthenticate, saslHandshake } from './protocol.ts';
import { shared } from './retry.ts';

/** How much of a session's lifetime is used before signing in again. */
const usedShare = 0.8;

export interface SessionEvents {
  /** Called when the broker or the network ends the connection. */
  readonly onLost?: (() => void) | undefined;
  /** Called behind the first message of the sign-in. If that is its only one, other requests may follow at once. */
  readonly onPresented?: ((connection: Connection) => void) | undefined;
}

/**
 * Connects to one broker and signs in. Rejects with a KitError that names the step that failed. Nothing may share a
 * round trip with SaslHandshake, so ApiVersions is left for `learnVersions`.
 */
export async function openSession(
  settings: ResolvedConnection,
  broker: BrokerAddress,
  deadline: Deadline,
  events: SessionEvents = {},
): Promise<Connection> {
  const unneeded = new AbortController();
  const prefetch = (): void =>
    settings.sasl?.prefetch?.(broker.host, { at: deadline.at, signal: unneeded.signal });
  try {
    return await greet(
      await settings.openSocket(broker, deadline, prefetch),
      settings,
      broker,
      deadline,
      events,
    );
  } catch (error) {
    unneeded.abort();
    throw error;
  }
}

async function greet(
  socket: Socket,
  settings: ResolvedConnection,
  broker: BrokerAddress,
  deadline: Deadline,
  { onLost, onPresented }: SessionEvents,
): Promise<Connection> {
  const connection = createConnection(socket, formatBroker(broker), settings.clientId, onLost);
  let greeted = false;
  try {
    if (settings.sasl) {
      await chooseMechanism(connection, settings, broker, { deadline });
      greeted = true;
      connection.signingIn = true;
      await presentCredentials(connection, settings, broker, deadline, onPresented);
      connection.signingIn = false;
    } else {
      await askVersions(connection, { deadline });
    }
    return connection;
  } catch (error) {
    connection.close();
    if (error instanceof ConnectionLostError) throw await settings.explainHangUp(broker, error, deadline);
    if (!isKitError(error) || error.code !== 'DEADLINE_EXCEEDED') throw error;
    throw new KitError(
      greeted ? 'AUTHENTICATION_FAILED' : 'TCP_FAILED',
      greeted
        ? `Authentication at ${connection.name} did not finish. ${error.message}`
        : `${connection.name} accepted the connection but did not answer. Check that the port is a Kafka listener, and that the broker is healthy.`,
      { cause: error, retriable: true },
    );
  }
}

async function askVersions(connection: Connection, options: CallOptions): Promise<void> {
  const ranges = await exchange(connection, apiVersions(), options);
  for (const range of ranges) connection.versions.set(range.apiKey, range);
}

const versionLookups = new WeakMap<Connection, (deadline: Deadline) => Promise<void>>();

/** Fills `connection.versions`, if it is empty. Concurrent callers share one request. */
export async function learnVersions(
  connection: Connection,
  { deadline, timeoutMs }: CallOptions,
): Promise<void> {
  if (connection.versions.size > 0) return;
  const lookUp =
    versionLookups.get(connection) ??
    shared(`waiting for ${connection.name} to answer ApiVersions`, (signal) =>
      askVersions(connection, { deadline: { at: Infinity, signal }, timeoutMs }),
    );
  versionLookups.set(connection, lookUp);
  await lookUp(deadline);
}

/** Signs in again. No other request may be sent meanwhile. */
export async function reauthenticate(
  connection: Connection,
  settings: ResolvedConnection,
  broker: BrokerAddress,
  handshake: CallOptions,
): Promise<void> {
  await chooseMechanism(connection, settings, broker, handshake);
  await presentCredentials(connection, settings, broker, handshake.deadline);
}

async function chooseMechanism(
  connection: Connection,
  settings: ResolvedConnection,
  broker: BrokerAddress,
  options: CallOptions,
): Promise<void> {
  const answer = await exchange(connection, saslHandshake(settings.sasl?.mechanism ?? ''), options);
  if (answer.errorCode === 0) return;
  const cause = brokerError(answer.errorCode, 'choosing a SASL mechanism');
  throw settings.explainHandshake(broker, cause, answer.enabledMechanisms);
}

async function presentCredentials(
  connection: Connection,
  { sasl }: ResolvedConnection,
  broker: BrokerAddress,
  deadline: Deadline,
  onPresented?: SessionEvents['onPresented'],
): Promise<void> {
  let isFirst = true;
  const channel = {
    ...broker,
    async exchange(message: Buffer): Promise<Buffer> {
      const sentAt = Date.now();
      const answering = exchange(connection, saslAuthenticate(message), { deadline });
      if (isFirst) onPresented?.(connection);
      isFirst = false;
      const answer = await answering;
      if (answer.errorCode !== 0) {
        const reason = answer.errorMessage ?? brokerError(answer.errorCode, 'authenticating').message;
        throw Object.assign(new Error(reason), { code: answer.errorCode });
      }
      const lifetimeMs = answer.sessionLifetimeMs;
      connection.reauthenticateAt = lifetimeMs > 0 ? sentAt + lifetimeMs * usedShare : Infinity;
      return answer.authBytes;
    },
  };
  await sasl?.authenticate(channel, deadline);
}
