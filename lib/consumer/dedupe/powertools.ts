import { type Deadline, within } from '../../runtime/deadline.ts';
import type { Claim, DedupeStore } from './store.ts';

interface Entry {
  getStatus(): string;
  readonly responseData?: unknown;
}

/** The part of a Powertools idempotency persistence layer that dedupe uses. */
export interface PersistenceLayer {
  configure(options: { config: never; keyPrefix?: string }): void;
  saveInProgress(data: string, remainingTimeInMillis?: number): Promise<void>;
  saveSuccess(data: string, result: string | undefined): Promise<void>;
  getRecord(data: string): Promise<Entry>;
  deleteRecord(data: string): Promise<void>;
}

export interface DedupeOptions {
  /** How long a handled id is remembered. Default: 86400, a day. */
  readonly ttlSeconds?: number;
  /**
   * A Powertools idempotency persistence layer for this consumer alone, or a function that makes one on
   * first use. Default: DynamoDB, in the table `DEDUPE_TABLE`.
   */
  readonly store?: PersistenceLayer | (() => PersistenceLayer | Promise<PersistenceLayer>);
}

const keyPrefix = 'msk-lambda-kit.v1';

/** The layers take no abort signal, so their requests need a limit of their own. */
const requestTimeoutMs = 5000;

async function loadLayer(options: DedupeOptions, tableName: string | undefined): Promise<PersistenceLayer> {
  const { store, ttlSeconds = 86_400 } = options;
  const { IdempotencyConfig } = await import('@aws-lambda-powertools/idempotency');
  const layer =
    (typeof store === 'function' ? await store() : store) ?? (await dynamoDbLayer(tableName as string));
  const config = new IdempotencyConfig({ expiresAfterSeconds: ttlSeconds, hashFunction: 'sha256' });
  layer.configure({ config: config as never, keyPrefix });
  return layer;
}

async function dynamoDbLayer(tableName: string): Promise<PersistenceLayer> {
  const { DynamoDBPersistenceLayer } = await import('@aws-lambda-powertools/idempotency/dynamodb');
  const requestHandler = {
    connectionTimeout: requestTimeoutMs,
    requestTimeout: requestTimeoutMs,
    throwOnRequestTimeout: true,
  };
  // Otherwise the SDK puts its middleware together anew for each request.
  const clientConfig = { requestHandler, cacheMiddleware: true };
  return new DynamoDBPersistenceLayer({ tableName, clientConfig });
}

/** Loads Powertools idempotency on first use. Its errors are told by name, since a user's layer may bring its own copy. */
export function powertoolsStore(options: DedupeOptions, tableName: string | undefined): DedupeStore {
  let loading: Promise<PersistenceLayer> | undefined;
  const use = <T>(deadline: Deadline, work: (layer: PersistenceLayer) => Promise<T>): Promise<T> =>
    within(deadline, 'waiting for the dedupe store', async () => {
      loading ??= loadLayer(options, tableName).catch((error) => {
        loading = undefined;
        throw error;
      });
      return work(await loading);
    });

  return {
    claim: (id, leaseMs, deadline) => use(deadline, (layer) => claimIn(layer, id, leaseMs).catch(busyIfGone)),
    complete: (id, fingerprint, deadline) => use(deadline, (layer) => layer.saveSuccess(id, fingerprint)),
    release: (id, deadline) => use(deadline, (layer) => layer.deleteRecord(id)),
  };
}

async function claimIn(layer: PersistenceLayer, id: string, leaseMs: number): Promise<Claim> {
  try {
    await layer.saveInProgress(id, leaseMs);
    return 'claimed';
  } catch (error) {
    const { name, existingRecord } = error as { name?: string; existingRecord?: Entry };
    if (name !== 'IdempotencyItemAlreadyExistsError') throw error;
    const entry = existingRecord ?? (await layer.getRecord(id));
    if (entry.getStatus() !== 'COMPLETED') return 'busy';
    return { fingerprint: typeof entry.responseData === 'string' ? entry.responseData : undefined };
  }
}

/** The holder released the entry between two requests. */
const busyIfGone = (error: Error): 'busy' | Promise<never> =>
  error?.name === 'IdempotencyItemNotFoundError' ? 'busy' : Promise.reject(error);
