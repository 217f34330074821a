import type { Socket } from 'node:net';
import { KitError, messageOf } from '../errors.ts';
import { type Deadline, deadlineError, onExpiry, remainingMs } from '../runtime/deadline.ts';
import { frameSplitter, requestFrame } from './frames.ts';
import type { Api, Protocol, VersionRange } from './protocol.ts';
import { WireReader } from './wire.ts';

/** The socket broke, or stayed silent for too long. A request that it carried may have been executed. */
export class ConnectionLostError extends KitError {
  readonly silent: boolean;

  constructor(message: string, options: { silent?: boolean; cause?: unknown } = {}) {
    super('TCP_FAILED', message, { cause: options.cause, retriable: true });
    this.silent = options.silent ?? false;
  }
}

/** The broker does not offer the version of a request that the kit sends. */
export class UnsupportedVersionError extends KitError {}

export interface CallOptions {
  /** When the caller stops waiting. The socket is closed then, unless another caller still waits on it. */
  readonly deadline: Deadline;
  /** With no byte for this long, throttles aside, the socket counts as dead. Default: only the deadline applies. */
  readonly timeoutMs?: number | undefined;
  /** The broker sends no answer, so the call ends once the socket has taken the bytes. Default: false. */
  readonly oneWay?: boolean;
}

/** One socket to one broker. It holds no timer while idle, and never keeps the process alive. */
export interface Connection {
  /** `host:port`. */
  readonly name: string;
  /** What the broker supports, by API key. Empty until it has been asked. */
  readonly versions: Map<number, VersionRange>;
  /** Epoch milliseconds, so that it passes while Lambda is frozen. */
  reauthenticateAt: number;
  /** Until when the broker has asked for no requests, because the client is over a quota. */
  throttledUntil: number;
  /** While it is set, the broker is still judging the sign-in, so no request behind that is overdue. */
  signingIn: boolean;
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
    const sentAt = Date.now();
    const silentAt = (): number =>
      Math.max(sentAt, connection.signingIn ? Date.now() : heardAt, connection.throttledUntil) + timeoutMs;
    let cancel: () => void;

    function arm(): void {
      const at = silentAt();
      cancel = onExpiry({ at: Math.min(at, deadline.at), signal: deadline.signal }, () => {
        if (at < deadline.at && !deadline.signal?.aborted) {
          // After a busy stretch timers run before I/O, so bytes that have arrived get their turn first.
          setImmediate(() => {
            if (!pending.has(id)) return;
            if (silentAt() > at) arm();
            else lose(`no answer to ${api.apiName} in ${Math.round(timeoutMs)} ms`, { silent: true });
          });
          return;
        }
        take(id)?.reject(deadlineError(deadline, `waiting for ${name} to answer ${api.apiName}`));
        if (pending.size === 0) close();
      });
    }

    arm();
    return () => cancel();
  }

  function call(api: Api, body: readonly Buffer[], options: CallOptions): Promise<Buffer> {
    if (failure) return Promise.reject(failure);
    if (remainingMs(options.deadline) === 0) {
      return Promise.reject(deadlineError(options.deadline, `sending ${api.apiName} to ${name}`));
    }
    return new Promise((resolve, reject) => {
      lastId = (lastId + 1) & 0x7fffffff;
      const id = lastId;
      socket.cork();
      for (const piece of requestFrame(api, id, clientIdBytes, body)) socket.write(piece);
      if (options.oneWay) socket.write(noBody, (error) => error || take(id)?.resolve(noBody));
      socket.uncork();
      pending.set(id, { resolve, reject, cancelTimer: watch(id, api, options) });
    });
  }

  const connection: Connection = {
    name,
    versions: new Map(),
    reauthenticateAt: Infinity,
    throttledUntil: 0,
    signingIn: false,
    isOpen: () => failure === undefined,
    isBusy: () => pending.size > 0,
    silenceMs: () => Date.now() - heardAt,
    call,
    close,
  };
  return connection;
}

/** Throws unless the broker takes that version. Kafka would only hang up. */
export function checkVersion(connection: Connection, { apiKey, apiName, apiVersion }: Api): void {
  const range = connection.versions.get(apiKey);
  if (connection.versions.size === 0) return;
  if (range && range.minVersion <= apiVersion && apiVersion <= range.maxVersion) return;
  const offered = range ? `only versions ${range.minVersion} to ${range.maxVersion}` : 'no version of it';
  throw new UnsupportedVersionError(
    'BROKER_ERROR',
    `The kit needs ${apiName} version ${apiVersion}, and ${connection.name} takes ${offered}. Use a cluster that runs Kafka 2.4 to 4.x.`,
  );
}

/** Notes the pause that an answer asks for. The broker reads nothing more from the socket until it is over. */
export function noteThrottle(connection: Connection, throttleMs: number): void {
  if (throttleMs > 0) connection.throttledUntil = Date.now() + throttleMs;
}

/** Reads an answer's body. One that makes no sense counts as a broken connection, and ends it. */
export function readAnswer<T>(
  connection: Connection,
  api: Api,
  body: Buffer,
  read: (reader: WireReader) => T,
): T {
  try {
    return read(new WireReader(body));
  } catch (cause) {
    connection.close();
    throw new KitError(
      'BROKER_ERROR',
      `Cannot read the answer of ${connection.name} to ${api.apiName}. ${messageOf(cause)}`,
      { cause, retriable: true },
    );
  }
}

/** Sends a request and reads its answer. Error codes in the answer are the caller's to read. */
export async function exchange<Response>(
  connection: Connection,
  { request, opening = 'throttle', decode }: Protocol<Response>,
  options: CallOptions,
): Promise<Response> {
  checkVersion(connection, request);
  // A request that is encoded at once is written at once, which keeps such requests in the order of their calls.
  const encoding = request.encode();
  const { buffer } = encoding instanceof Promise ? await encoding : encoding;
  const body = await connection.call(request, [buffer], options);
  return readAnswer(connection, request, body, (reader) => {
    if (opening === 'tags') reader.skipTags();
    const throttleMs = opening === 'nothing' ? 0 : reader.int32();
    const response = decode(reader);
    noteThrottle(connection, throttleMs);
    return response;
  });
}
