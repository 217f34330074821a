import type { Server } from 'node:http';
import { KitError } from '../../errors.ts';
import { type LoopbackServer, listenOnLoopback } from '../loopback.ts';

/** Starts SQS and S3 (fauxqs) in this process, in memory. S3 clients need path-style addresses. */
export async function startSqsAndS3(): Promise<LoopbackServer> {
  const { buildApp } = await import('fauxqs').catch(missing('fauxqs'));
  // fauxqs's own start function listens on every interface.
  const app = buildApp({ logger: false });
  const endpoint = await app.listen({ host: '127.0.0.1', port: 0 });
  return { endpoint, stop: () => app.close() };
}

/** Starts DynamoDB (dynalite) in this process, in memory. It has no transactions, and items never expire. */
export async function startDynamoDb(): Promise<LoopbackServer> {
  // @ts-expect-error dynalite ships no types.
  const { default: dynalite } = await import('dynalite').catch(missing('dynalite'));
  // @ts-expect-error Nor for its store, which it does not hand out.
  const { default: stores } = await import('dynalite/db/index.js').catch(missing('dynalite'));
  const { create } = stores;
  stores.create = (options: unknown) => closingIterators(create(options));
  try {
    const server: Server = dynalite({ createTableMs: 0, deleteTableMs: 0, updateTableMs: 0 });
    return listenOnLoopback(server);
  } finally {
    stores.create = create;
  }
}

type Iterators = Record<'keys' | 'values', (range: unknown) => { close(): Promise<void> }>;

/**
 * dynalite 4.0 ends a query by calling its iterator's `return`, which the database's iterators lack. Each would stay
 * open with a snapshot of every table, so nothing that was ever stored would be freed.
 */
function closingIterators(store: { db: Iterators }): unknown {
  for (const name of ['keys', 'values'] as const) {
    const open = store.db[name].bind(store.db);
    store.db[name] = (range) => {
      const iterator = open(range);
      return Object.assign(iterator, { return: () => iterator.close() });
    };
  }
  return store;
}

function missing(name: string): (cause: unknown) => never {
  return (cause) => {
    throw new KitError(
      'MISSING_DEPENDENCY',
      `The local run could not load ${name}. Run "npm install --save-dev ${name}", and use Node 22.5 or later.`,
      { cause },
    );
  };
}
