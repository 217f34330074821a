import type { KitError } from '../../errors.ts';
import type { AccessControl, AccessSettings } from './access.ts';
import type { ListenerKind } from './listeners.ts';
import type { BrokerSettings } from './settings.ts';

export interface LocalKafkaOptions {
  /** `3.9`, `4.0`, `4.1` or a full version. Default: MSK_KIT_KAFKA_VERSION, else `4.1`. */
  readonly version?: string | undefined;
  /** Three brokers replicate three times and need two in sync. Default: 1. */
  readonly brokers?: 1 | 3 | undefined;
  /** Listeners besides `plaintext`. Default: `['iam']`. */
  readonly listeners?: readonly ListenerKind[] | undefined;
  /** Kinds that get a second listener, which advertises a free port for a proxy to listen on. Default: none. */
  readonly proxied?: readonly ListenerKind[] | undefined;
  /** What IAM statements must name. Tokens must be signed for its region. Default: a cluster `local` in us-east-1. */
  readonly clusterArn?: string | undefined;
  /** The longest IAM session, from 1000. A session never outlasts its token. Default: 900,000. */
  readonly sessionLifetimeMs?: number | undefined;
  /** Turns on the optimizing compiler and a larger heap: slower to start, faster under load. Default: false. */
  readonly fullJit?: boolean | undefined;
  /** Overrides for server.properties. Default: none. */
  readonly settings?: BrokerSettings | undefined;
  /** Gives up the start. It has no effect afterwards. */
  readonly signal?: AbortSignal | undefined;
  readonly onProgress?: ((message: string) => void) | undefined;
  /** Kafka's own warnings and errors. */
  readonly onLog?: ((line: string, brokerId: number) => void) | undefined;
  /** A broker ended without being asked to. */
  readonly onCrash?: ((error: KitError, brokerId: number) => void) | undefined;
}

/** A proxy that listens on `listenPort` and forwards to `targetPort` carries all of a client's traffic to that broker. */
export interface ProxyRoute {
  readonly brokerId: number;
  /** `host:listenPort`, for the client. */
  readonly address: string;
  readonly listenPort: number;
  readonly targetPort: number;
}

/** Plain data about a running cluster. */
export interface LocalKafkaInfo {
  readonly version: string;
  readonly clusterArn: string;
  readonly region: string;
  /** From 1, in the order of the address lists. */
  readonly brokerIds: number[];
  /** Plaintext `host:port` addresses, with full access. */
  readonly brokers: string[];
  readonly iamBrokers: string[];
  /** Addresses by kind of listener; empty for one that is off. */
  readonly listeners: Record<ListenerKind, string[]>;
  readonly proxyRoutes: Record<ListenerKind, ProxyRoute[]>;
  /** The CA's certificate in PEM, and a file that holds it. */
  readonly ca: string;
  readonly caFile: string;
  readonly access: AccessSettings;
}

export interface LocalKafka extends LocalKafkaInfo, AccessControl {
  /** The process id of a running broker. */
  pidOf(brokerId: number): number | undefined;
  /** Ends a broker as a crash would. Its data stays. */
  killBroker(brokerId: number): Promise<void>;
  /** Starts a broker again on the same ports and data, killing it first if it runs. */
  restartBroker(brokerId: number): Promise<void>;
  /** Resolves once the broker leads the partition, waiting up to a minute for it to be in sync. */
  moveLeader(topic: string, partition: number, brokerId: number): Promise<void>;
  /** Ends every broker and removes their data. Safe to call twice. */
  stop(): Promise<void>;
}
