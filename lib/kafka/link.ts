import { type BrokerAddress, formatBroker, type ResolvedConnection } from '../auth/connection-options.ts';
import { KitError } from '../errors.ts';
import { type Deadline, deadlineError, deadlineIn, pause, remainingMs } from '../runtime/deadline.ts';
import { addMetric, callHook } from '../runtime/telemetry.ts';
import { type Connection, exchange } from './connection.ts';
import { apiVersions } from './protocol.ts';
import { asKitError, retryDelayMs, shared } from './retry.ts';
import { learnVersions, openSession, reauthenticate } from './session.ts';

export interface ConnectEvent {
  /** `host:port`. */
  readonly broker: string;
  /** From the DNS lookup to the end of authentication. */
  readonly durationMs: number;
  /** Set when the attempt failed. */
  readonly error?: KitError | undefined;
}

/** The deadline of work done for several callers: `at` is the latest of theirs, and `soonestAt` the earliest. */
export interface SharedDeadline extends Deadline {
  readonly soonestAt?: number | undefined;
}

export interface LinkContext {
  readonly settings: ResolvedConnection;
  readonly connectTimeoutMs: number;
  readonly requestTimeoutMs: number;
  readonly onConnect?: ((event: ConnectEvent) => unknown) | undefined;
  readonly onLost?: (() => void) | undefined;
  /** Sends requests right behind a sign-in of one message, to share its round trip. Default: none are sent. */
  readonly askAhead?: ((connection: Connection) => void) | undefined;
}

/** A broker is holding the client back for being over a quota. It does no work for it until `until`. */
export class ThrottledError extends KitError {
  /** Epoch milliseconds. */
  readonly until: number;

  constructor(broker: string, clientId: string, until: number) {
    const seconds = Math.ceil((until - Date.now()) / 1000);
    super(
      'BROKER_ERROR',
      `${broker} is throttling client "${clientId}"${seconds > 1 ? ` for another ${seconds} s` : ''}, because it is over a quota. Allow more time, lower the rate, or raise the quota.`,
      { retriable: true },
    );
    this.until = until;
  }
}

/** The way to one address, through as many connections as it takes. */
export interface Link {
  /** Failed connects since the last good one, and one more if that connection has ended. */
  failures(): number;
  /** The open connection, which may need a check or a new sign-in before use. */
  current(): Connection | undefined;
  /** The connection, if a request can go on it at once. */
  ready(): Connection | undefined;
  /** The connection, if it lacks only proof that it is alive. A request that is safe to repeat can be that proof. */
  unproven(): Connection | undefined;
  /** Set if the broker has asked for a pause that lasted beyond `since`, in epoch milliseconds. */
  throttle(since: number): ThrottledError | undefined;
  /** Waits out a throttle, and checks, re-authenticates or replaces the connection as needed. Concurrent callers share that work. */
  connect(deadline: SharedDeadline): Promise<Connection>;
  close(): void;
}

/** A socket that was quiet for longer may have died unseen, so it must answer before it is trusted again. */
const trustedSilenceMs = 1000;
/** NAT gateways and load balancers forget a connection after 350 s, without telling either end. */
const hopelessSilenceMs = 340_000;
/** How long such a socket gets to answer. */
export const probeTimeoutMs = 1000;

export const isQuiet = (connection: Connection, forMs = trustedSilenceMs): boolean =>
  !connection.isBusy() && connection.silenceMs() > forMs;

/** How long to wait on a socket that may be dead: a third of the time left, which leaves time to replace it. */
export function patienceMs(deadline: SharedDeadline, maxMs: number): number {
  return Math.min(maxMs, Math.max(150, ((deadline.soonestAt ?? deadline.at) - Date.now()) / 3));
}

export function createLink(broker: BrokerAddress, context: LinkContext): Link {
  const { settings } = context;
  const name = formatBroker(broker);
  const what = `connecting to ${name}`;
  let connection: Connection | undefined;
  let authenticating: Connection | undefined;
  let failures = 0;
  let notBefore = 0;
  let closed = false;
  /** Dropped for good after any failure, in case that was its cause. */
  let { askAhead } = context;

  const current = (): Connection | undefined => (connection?.isOpen() ? connection : undefined);

  function usable(longestSilenceMs: number): Connection | undefined {
    const open = current();
    if (!open || open === authenticating || isQuiet(open, longestSilenceMs)) return undefined;
    const now = Date.now();
    return now < open.reauthenticateAt && now >= open.throttledUntil ? open : undefined;
  }

  const ready = (): Connection | undefined => usable(trustedSilenceMs);

  /** Any failure closes the connection, and the caller opens another. */
  async function revive(open: Connection, signal: AbortSignal, caller: SharedDeadline): Promise<void> {
    const untilAborted = { at: Infinity, signal };
    const quiet = isQuiet(open);
    if (isQuiet(open, hopelessSilenceMs)) return open.close();
    const timeoutMs = patienceMs(caller, quiet ? probeTimeoutMs : context.requestTimeoutMs);
    try {
      // Once a session has ended, the broker hangs up on anything but a handshake, so that is the probe.
      if (Date.now() >= open.reauthenticateAt) {
        authenticating = open;
        const deadline = deadlineIn(connectBudgetMs(caller), signal);
        await reauthenticate(open, settings, broker, { deadline, timeoutMs });
        authenticating = undefined;
      } else if (quiet) {
        await exchange(open, apiVersions(), { deadline: untilAborted, timeoutMs });
      }
    } catch {
      open.close();
    }
  }

  /**
   * It ends before the caller's deadline, so that the caller learns which step hung. A broker that was
   * reached before gets half the time, which leaves some to find its partitions' new leaders.
   */
  function connectBudgetMs(caller: Deadline): number {
    const left = remainingMs({ at: caller.at });
    const share = connection ? Math.min(left * 0.9, Math.max(left / 2, 1000)) : left * 0.9;
    return Math.min(context.connectTimeoutMs, Math.max(share, 250));
  }

  function followSignIn(opening: Connection, deadline: Deadline, timeoutMs: number): void {
    if (!askAhead) return;
    learnVersions(opening, { deadline, timeoutMs }).catch(() => {
      askAhead = undefined;
    });
    askAhead(opening);
  }

  async function reconnect(signal: AbortSignal, caller: SharedDeadline): Promise<Connection> {
    if (notBefore > Date.now()) await pause(notBefore - Date.now(), { at: Infinity, signal });
    const deadline = deadlineIn(connectBudgetMs(caller), signal);
    if (signal.aborted) throw deadlineError(deadline, what);
    const startedAt = Date.now();
    const report = (error?: KitError): void =>
      callHook(context.onConnect, { broker: name, durationMs: Date.now() - startedAt, error });
    let opened: Connection;
    try {
      opened = await openSession(settings, broker, deadline, {
        onLost: context.onLost,
        onPresented: (opening) =>
          followSignIn(opening, deadline, patienceMs(caller, context.requestTimeoutMs)),
      });
    } catch (cause) {
      const error = asKitError(cause);
      failures++;
      askAhead = undefined;
      if (!signal.aborted) {
        notBefore = Date.now() + retryDelayMs(failures);
        report(error);
      }
      throw error;
    }
    if (signal.aborted || closed) {
      opened.close();
      throw closed ? closedError() : deadlineError(deadline, what);
    }
    connection = opened;
    failures = 0;
    addMetric('Connects');
    report();
    return opened;
  }

  const prepare = shared(what, async (signal, caller: SharedDeadline) => {
    // The quota is the client's, so a new connection must wait too.
    const throttleMs = (connection?.throttledUntil ?? 0) - Date.now();
    if (throttleMs > 0 && !closed) await pause(throttleMs, { at: Infinity, signal });
    if (signal.aborted) throw deadlineError({ at: Infinity, signal }, what);
    if (closed) throw closedError();
    const open = current();
    if (open) await revive(open, signal, caller);
    return current() ?? reconnect(signal, caller);
  });

  const throttle: Link['throttle'] = (since) =>
    connection && connection.throttledUntil > since
      ? new ThrottledError(name, settings.clientId, connection.throttledUntil)
      : undefined;

  function connect(deadline: SharedDeadline): Promise<Connection> {
    const startedAt = Date.now();
    return prepare(deadline).catch((error: KitError) => {
      throw (error.code === 'DEADLINE_EXCEEDED' && throttle(startedAt)) || error;
    });
  }

  return {
    failures: () => failures + Number(connection?.isOpen() === false),
    current,
    ready,
    unproven: () => usable(hopelessSilenceMs),
    throttle,
    connect: async (deadline) => ready() ?? connect(deadline),
    close() {
      closed = true;
      connection?.close();
    },
  };
}

export function closedError(): KitError {
  return new KitError(
    'CLOSED',
    'This client was closed. Create another, and close it only when all work is done.',
  );
}
