import { type BrokerAddress, formatBroker, type ResolvedConnection } from '../auth/connection-options.ts';
import { KitError } from '../errors.ts';
import { type Deadline, remainingMs } from '../runtime/deadline.ts';
import { brokerStartingError, errorCode } from './broker-error.ts';
import { type Connection, ConnectionLostError, checkVersion, exchange } from './connection.ts';
import { isServerless } from './limits.ts';
import {
  type ConnectEvent,
  closedError,
  createLink,
  type Link,
  patienceMs,
  type SharedDeadline,
  type ThrottledError,
} from './link.ts';
import { type Metadata, metadata, type Protocol } from './protocol.ts';
import { unneeded } from './retry.ts';
import { learnVersions } from './session.ts';

export interface ClusterOptions {
  /** Default: 10,000. */
  readonly connectTimeoutMs?: number | undefined;
  /** Default: 10,000. */
  readonly requestTimeoutMs?: number | undefined;
  readonly onConnect?: ((event: ConnectEvent) => unknown) | undefined;
  /** Called when a broker or the network ends a connection. */
  readonly onLost?: (() => void) | undefined;
}

export interface RequestOptions {
  /** How long the broker may rightly take, as with a long poll. Default: a third of the time left, up to `requestTimeoutMs`. */
  readonly timeoutMs?: number | undefined;
  /** Until when an answer that keeps arriving may go on. Default: the request's deadline. */
  readonly answerBy?: Deadline | undefined;
}

/**
 * Connections to a cluster's brokers, made on first use. Each method makes one attempt, so wrap it
 * in `retrying`. Error codes inside an answer are the caller's to read.
 */
export interface Cluster {
  readonly settings: ResolvedConnection;
  readonly requestTimeoutMs: number;
  /** The link to a broker that the last metadata named. */
  link(nodeId: number): Link | undefined;
  /** `broker` is a node id, an address from the cluster's own answers, or `any`. */
  request<Response>(
    broker: number | BrokerAddress | 'any',
    protocol: Protocol<Response>,
    deadline: SharedDeadline,
    options?: RequestOptions,
  ): Promise<Response>;
  /** Set if any broker has asked for a pause that lasted beyond `since`, in epoch milliseconds. */
  throttle(since: number): ThrottledError | undefined;
  /**
   * Fresh metadata for these topics alone, or for all when undefined. It names at least one broker, and has an
   * entry for each topic, in their order.
   */
  metadata(topics: readonly string[] | undefined, deadline: SharedDeadline): Promise<Metadata>;
  /** Ends every connection at once, and refuses new ones. */
  close(): void;
}

/** How long one broker may take to connect before the next is tried alongside it. */
const staggerMs = 1000;

export function createCluster(settings: ResolvedConnection, options: ClusterOptions = {}): Cluster {
  const { connectTimeoutMs = 10_000, requestTimeoutMs = 10_000, onConnect, onLost } = options;
  /** The requests that wait for a connection to any broker, and may go before its versions are known. */
  const waiting = new Set<(connection: Connection) => void>();
  const askAhead = takesRequestsAhead(settings)
    ? (connection: Connection) => {
        for (const askOn of waiting) askOn(connection);
      }
    : undefined;
  const context = { settings, connectTimeoutMs, requestTimeoutMs, onConnect, onLost, askAhead };
  const links = new Map<string, Link>();
  let nodes = new Map<number, Link>();
  /** How often each broker has lacked metadata, since the last answer that lacked none. */
  const misses = new Map<string, number>();
  let closed = false;

  function linkTo({ host, port }: BrokerAddress): Link {
    const name = formatBroker({ host, port });
    const link = links.get(name) ?? createLink({ host, port }, context);
    links.set(name, link);
    if (closed) link.close();
    return link;
  }

  // Functions that start together should not all pick the same broker.
  const first = Math.floor(Math.random() * settings.brokers.length);
  const seeds = [...settings.brokers.slice(first), ...settings.brokers.slice(0, first)].map(linkTo);

  /** Open and idle connections come first, and brokers that have failed or may be out of date come last. */
  function candidates(): Link[] {
    const rank = (link: Link): number => {
      const open = link.current();
      return open ? Number(open.isBusy()) + 3 * (misses.get(open.name) ?? 0) : 2 + link.failures();
    };
    return [...new Set([...nodes.values(), ...seeds])].sort((a, b) => rank(a) - rank(b));
  }

  async function connect(
    broker: number | BrokerAddress | 'any',
    deadline: SharedDeadline,
  ): Promise<Connection> {
    if (closed) throw closedError();
    if (broker === 'any') return firstToConnect(candidates(), deadline);
    if (typeof broker !== 'number') return linkTo(broker).connect(deadline);
    if (!nodes.has(broker)) await loadMetadata([], deadline);
    const link = nodes.get(broker);
    if (!link) throw brokerMissingError(broker);
    return link.connect(deadline);
  }

  async function ask<Response>(
    connection: Connection,
    protocol: Protocol<Response>,
    deadline: SharedDeadline,
    { timeoutMs = patienceMs(deadline, requestTimeoutMs), answerBy = deadline }: RequestOptions = {},
  ): Promise<Response> {
    try {
      const send = (): Promise<Response> => exchange(connection, protocol, { deadline: answerBy, timeoutMs });
      if (connection.versions.size > 0) return await send();
      const learning = learnVersions(connection, { deadline, timeoutMs });
      if (!protocol.universal) return await learning.then(send);
      // A broker hangs up on a version that it lacks, but its answer to ApiVersions comes first and says why.
      const checking = learning.then(() => checkVersion(connection, protocol.request));
      const [, answer] = await Promise.all([checking, send().finally(() => checking)]);
      return answer;
    } catch (error) {
      // A listener that wants a sign-in answers ApiVersions, and hangs up on the next request.
      const refused =
        error instanceof ConnectionLostError && !error.silent && !settings.sasl && nodes.size === 0;
      const address = refused && settings.brokers.find((seed) => formatBroker(seed) === connection.name);
      throw address ? await settings.explainHangUp(address, error, deadline) : error;
    }
  }

  /** A request that was sent ahead counts only if its connection's sign-in then succeeds. */
  async function connectAndAsk<Response>(
    broker: number | BrokerAddress | 'any',
    protocol: Protocol<Response>,
    deadline: SharedDeadline,
    requestOptions?: RequestOptions,
  ): Promise<{ connection: Connection; answer: Response }> {
    const sentAhead = new Map<Connection, Promise<Response>>();
    const askOn = (opening: Connection): void => {
      const answering = ask(opening, protocol, deadline, requestOptions);
      answering.catch(() => {});
      sentAhead.set(opening, answering);
    };
    if (broker === 'any' && protocol.universal) waiting.add(askOn);
    const connection = await connect(broker, deadline).finally(() => waiting.delete(askOn));
    const answer = await (sentAhead.get(connection) ?? ask(connection, protocol, deadline, requestOptions));
    return { connection, answer };
  }

  async function loadMetadata(topics: readonly string[] | undefined, deadline: Deadline): Promise<Metadata> {
    const { connection, answer } = await connectAndAsk('any', metadata(topics), deadline);
    const byName = new Map(answer.topicMetadata.map((entry) => [entry.topic, entry]));
    const topicMetadata = topics?.flatMap((topic) => byName.get(topic) ?? []) ?? answer.topicMetadata;
    const isPartial = answer.brokers.length === 0 || topicMetadata.length < (topics?.length ?? 0);
    if (
      isPartial ||
      topicMetadata.some((entry) => entry.topicErrorCode === errorCode.unknownTopicOrPartition)
    ) {
      misses.set(connection.name, (misses.get(connection.name) ?? 0) + 1);
    } else {
      misses.clear();
    }
    if (isPartial) throw brokerStartingError(connection.name);
    nodes = new Map(answer.brokers.map((node) => [node.nodeId, linkTo(node)]));
    return { ...answer, topicMetadata };
  }

  return {
    settings,
    requestTimeoutMs,
    link: (nodeId) => nodes.get(nodeId),
    request: async (broker, protocol, deadline, requestOptions) =>
      (await connectAndAsk(broker, protocol, deadline, requestOptions)).answer,
    throttle: (since) => [...links.values()].find((link) => link.throttle(since))?.throttle(since),
    metadata: loadMetadata,
    close() {
      closed = true;
      for (const link of links.values()) link.close();
    },
  };
}

/**
 * IAM's sign-in is one message, and provisioned MSK is Apache Kafka, which reads on once it has accepted that. Nothing
 * is known of how MSK Serverless's proxy treats a request that comes early, so it gets none.
 */
function takesRequestsAhead({ auth, brokers }: ResolvedConnection): boolean {
  return (auth === 'iam' || auth === 'aws-msk-iam') && !isServerless(brokers);
}

export function brokerMissingError(nodeId: number): KitError {
  return new KitError('BROKER_ERROR', `Broker ${nodeId} is not in the cluster now. It may be restarting.`, {
    retriable: true,
  });
}

/** Tries the links in order, moving on when one fails or is slow, and abandons the rest once one connects. */
function firstToConnect(links: readonly Link[], deadline: SharedDeadline): Promise<Connection> | Connection {
  const ready = links[0]?.ready();
  if (ready) return ready;
  return new Promise((resolve, reject) => {
    const controller = new AbortController();
    const abort = (): void => controller.abort(unneeded);
    const attemptDeadline = { ...deadline, signal: controller.signal };
    let started = 0;
    let failed = 0;
    let firstError: KitError | undefined;
    let timer: NodeJS.Timeout | undefined;

    function finish<T>(settle: (result: T) => void, result: T): void {
      clearTimeout(timer);
      deadline.signal?.removeEventListener('abort', abort);
      settle(result);
      abort();
    }

    function onFailure(error: KitError): void {
      firstError ??= error;
      failed++;
      // What one broker refuses for good, such as a password, the others would refuse too.
      if (!error.retriable) finish(reject, error);
      else if (failed === links.length || remainingMs(attemptDeadline) === 0) finish(reject, firstError);
      else tryNext();
    }

    function tryNext(): void {
      clearTimeout(timer);
      const link = links[started];
      if (!link) return;
      started++;
      link.connect(attemptDeadline).then((connection) => finish(resolve, connection), onFailure);
      if (started < links.length) timer = setTimeout(tryNext, patienceMs(deadline, staggerMs));
    }

    if (deadline.signal?.aborted) abort();
    deadline.signal?.addEventListener('abort', abort);
    tryNext();
  });
}
