import { randomInt } from 'node:crypto';
import { createServer } from 'node:net';
import { KitError } from '../../errors.ts';

/** `password` takes SCRAM-SHA-256, SCRAM-SHA-512 and PLAIN. All but `plaintext` use TLS. */
export type ListenerKind = 'plaintext' | 'iam' | 'password' | 'oauth' | 'tls' | 'mtls';

export interface Listener {
  readonly kind: ListenerKind;
  /** Kafka's name for it. */
  readonly name: string;
  readonly port: number;
  /** Differs from `port` where a proxy goes in between. */
  readonly advertisedPort: number;
}

export interface NodePlan {
  readonly id: number;
  readonly controllerPort: number;
  /** The first is the direct plaintext listener. */
  readonly listeners: readonly [Listener, ...Listener[]];
}

/** TLS clients get a name, so that they go through DNS and SNI as they do on MSK. */
export function addressOf(listener: Listener): string {
  return `${listener.kind === 'plaintext' ? '127.0.0.1' : 'localhost'}:${listener.advertisedPort}`;
}

function isFree(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const server = createServer().on('error', () => resolve(false));
    server.listen(port, '127.0.0.1', () => server.close(() => resolve(true)));
  });
}

/** Ports come from below the ephemeral range, where no outgoing connection takes one while its broker is down. */
export async function planNodes(
  count: number,
  secure: readonly ListenerKind[],
  proxied: readonly ListenerKind[],
): Promise<NodePlan[]> {
  const tried = new Set<number>();
  const freePort = async (): Promise<number> => {
    while (tried.size < 1000) {
      const port = randomInt(12_000, 32_000);
      if (!tried.has(port) && tried.add(port) && (await isFree(port))) return port;
    }
    throw new KitError('LOCAL_RUN_FAILED', 'Found no free port on 127.0.0.1. Check that loopback is up.');
  };
  const listener = async (kind: ListenerKind, behindProxy = false): Promise<Listener> => {
    const port = await freePort();
    const name = `${kind}${behindProxy ? '_proxied' : ''}`.toUpperCase();
    return { kind, name, port, advertisedPort: behindProxy ? await freePort() : port };
  };
  const nodes: NodePlan[] = [];
  for (let id = 1; id <= count; id++) {
    const listeners: [Listener, ...Listener[]] = [await listener('plaintext')];
    for (const kind of new Set(secure)) if (kind !== 'plaintext') listeners.push(await listener(kind));
    for (const kind of new Set(proxied)) listeners.push(await listener(kind, true));
    nodes.push({ id, controllerPort: await freePort(), listeners });
  }
  return nodes;
}
