import type { Socket } from 'node:net';
import { KitError, messageOf } from '../errors.ts';
import { type Deadline, deadlineError, onExpiry, remainingMs } from '../runtime/deadline.ts';
import { frameSplitter, requestHeader } from './frames.ts';
import type { Api, Protocol, VersionRange } from './protocol.ts';

/** The socket broke, or stayed silent for too long. A request that it carried may have been executed. */
export class ConnectionLostError extends KitError {
  readonly silent: boolean;

  constructor(message: string, options: { silent?: boolean; cause?: unknown } = {}) {
    super('TCP_FAILED', message, { cause: options.cause, retriable: true });
    this.silent = options.silent ?? false;
  }
}

export interface CallOptions {
  /** When the caller stops waiting. The socket is closed then, unless another caller still waits on it. */
  readonly deadline: Deadline;
  /** With no answer for this long, the socket counts as dead. Default: only the deadline applies. */
  readonly timeoutMs?: number | undefined;
  /** The broker sends no answer, so the call ends once the socket has taken the bytes. Default: false. */
  readonly oneWay?: boolean;
}

/** One socket to one broker. It holds no timer while idle, and never keeps the process alive. */
export interface Connection {
  /** `host:port`. */
  readonly name: string;
  /** What the broker supports, by API key. */
  readonly versions: Map<number, VersionRange>;
  /** Epoch milliseconds, so that it passes while Lambda is frozen. */
  reauthenticateAt: number;
  /** Until when the broker has asked for no requests. */
  throttledUntil: number;
  isOpen(): boolean;
  isBusy(): boolean;
  /** How long ago the broker last answered. */
  silenceMs(): number;
  /** Writes the request before it returns, and resolves to the response's body. */
  call(api: Api, body: readonly Buffer[], options: CallOptions): Promise<Buffer>;
  close(): void;
}

interface PendingCall {
  resolve(body: Buffer): void;
  reject(error: KitError): void;
  cancelTimer(): void;
}

const noBody = Buffer.alloc(0);

export function createConnection(
  socket: Socket,
  name: string,
  clientId: string,
  onLost?: () => void,
): Connection {
  const clientIdBytes = Buffer.from(clientId);
  const pending = new Map<number, PendingCall>();
  let lastId = 0;
  let heardAt = Date.now();
  let failure: KitError | undefined;

  function take(id: number): PendingCall | undefined {
    const call = pending.get(id);
    pending.delete(id);
    call?.cancelTimer();
    return call;
  }

  function end(error: KitError): void {
    failure ??= error;
    socket.destroy();
    for (const id of pending.keys()) take(id)?.reject(failure);
  }

  function lose(reason: string, options?: { silent?: boolean; cause?: unknown }): void {
    if (failure) return;
    end(new ConnectionLostError(`The connection to ${name} was lost: ${reason}.`, options));
    onLost?.();
  }

  const close = (): void => end(new ConnectionLostError(`The connection to ${name} was closed.`));

  const split = frameSplitter((frame) => take(frame.readInt32BE(0))?.resolve(frame.subarray(4)));
  socket.on('data', (chunk: Buffer) => {
    heardAt = Date.now();
    try {
      split(chunk);
    } catch (cause) {
      lose(messageOf(cause), { cause });
    }
  });
  socket.on('error', (cause: NodeJS.ErrnoException) => lose(cause.code ?? cause.message, { cause }));
  socket.on('end', () => lose('the broker closed it'));
  socket.on('close', () => lose('the broker closed it'));
  socket.unref();

  function watch(id: number, api: Api, { deadline, timeoutMs = Infinity }: CallOptions): () => void {
    const silentAt = Date.now() + timeoutMs;
    return onExpiry(silentAt < deadline.at ? { at: silentAt, signal: deadline.signal } : deadline, () => {
      if (silentAt < deadline.at && !deadline.signal?.aborted) {
        // After a busy stretch timers run before I/O, so an answer that has arrived gets its turn first.
        setImmediate(() => {
          if (pending.has(id))
            lose(`no answer to ${api.apiName} in ${Math.round(timeoutMs)} ms`, { silent: true });
        });
        return;
      }
      take(id)?.reject(deadlineError(deadline, `waiting for ${name} to answer ${api.apiName}`));
      if (pending.size === 0) close();
    });
  }

  function call(api: Api, body: readonly Buffer[], options: CallOptions): Promise<Buffer> {
    if (failure) return Promise.reject(failure);
    if (remainingMs(options.deadline) === 0) {
      return Promise.reject(deadlineError(options.deadline, `sending ${api.apiName} to ${name}`));
    }
    return new Promise((resolve, reject) => {
      lastId = (lastId + 1) & 0x7fffffff;
      const id = lastId;
      let size = 0;
      for (const piece of body) size += piece.length;
      pending.set(id, { resolve, reject, cancelTimer: watch(id, api, options) });
      socket.cork();
      socket.write(requestHeader(api, id, clientIdBytes, size));
      for (const piece of body) socket.write(piece);
      if (options.oneWay) socket.write(noBody, (error) => error || take(id)?.resolve(noBody));
      socket.uncork();
    });
  }

  return {
    name,
    versions: new Map(),
    reauthenticateAt: Infinity,
    throttledUntil: 0,
    isOpen: () => failure === undefined,
    isBusy: () => pending.size > 0,
    silenceMs: () => Date.now() - heardAt,
    call,
    close,
  };
}

/** Throws unless the broker takes that version. Kafka would only hang up. */
export function checkVersion(connection: Connection, { apiKey, apiName, apiVersion }: Api): void {
  const range = connection.versions.get(apiKey);
  if (connection.versions.size === 0) return;
  if (range && range.minVersion <= apiVersion && apiVersion <= range.maxVersion) return;
  const offered = range ? `only versions ${range.minVersion} to ${range.maxVersion}` : 'no version of it';
  throw new KitError(
    'BROKER_ERROR',
    `The kit needs ${apiName} version ${apiVersion}, and ${connection.name} takes ${offered}. Use a cluster that runs Kafka 2.4 to 4.x.`,
  );
}

/** Sends any kafkajs protocol request. Error codes in the answer are the caller's to read. */
export async function exchange<Response>(
  connection: Connection,
  { request, response }: Protocol<Response>,
  options: CallOptions,
): Promise<Response> {
  checkVersion(connection, request);
  const body = await request.encode();
  return response.decode(await connection.call(request, [body.buffer], options));
}
