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
  const server: Server = dynalite({ createTableMs: 0, deleteTableMs: 0, updateTableMs: 0 });
  return listenOnLoopback(server);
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
