import { configError, KitError } from '../errors.ts';
import { addMetric, callHook } from '../runtime/telemetry.ts';
import type { BearerToken, OAuthBearerAuth, SaslChannel, TokenRefreshEvent } from './options.ts';
import { refreshing } from './refreshing.ts';
import { attempt, refusal, type SaslMechanism } from './sasl.ts';

export type TokenHook = ((event: TokenRefreshEvent) => unknown) | undefined;

type Extensions = Readonly<Record<string, string>>;

const separator = '\x01';
const leastLifeMs = 20_000;

export function reportRefresh(
  hook: TokenHook,
  mechanism: string,
  expiration: Date | undefined,
  since: number,
): void {
  addMetric('TokenRefreshes');
  callHook(hook, { mechanism, expiration, durationMs: Date.now() - since });
}

/** RFC 7628. Any answer but an empty one is a refusal, which the broker completes once it is acknowledged. */
export async function presentBearerToken(channel: SaslChannel, token: string, extensions: Extensions = {}) {
  const pairs = Object.entries(extensions).map(([name, value]) => `${name}=${value}`);
  const message = ['n,,', `auth=Bearer ${token}`, ...pairs, '', ''].join(separator);
  const challenge = await channel.exchange(Buffer.from(message));
  if (challenge.length === 0) return;
  await channel.exchange(Buffer.from(separator)).catch(() => {});
  throw refusal(challenge.toString());
}

function checkExtensions(extensions: Extensions = {}): void {
  for (const [name, value] of Object.entries(extensions)) {
    if (
      !/^[A-Za-z]+$/.test(name) ||
      name === 'auth' ||
      typeof value !== 'string' ||
      !/^[ -~\t\r\n]+$/.test(value)
    ) {
      throw configError(
        `The OAUTHBEARER extension ${JSON.stringify(name)} is not valid. A name is letters only and not "auth"; a value is printable ASCII.`,
      );
    }
  }
}

export function bearerMechanism(auth: OAuthBearerAuth, onRefresh: TokenHook): SaslMechanism {
  if (typeof auth.provider !== 'function') {
    throw configError('OAUTHBEARER needs auth.provider, a function that returns { token, expiration }.');
  }
  checkExtensions(auth.extensions);
  const mechanism = 'OAUTHBEARER';
  const unusable = (why: string) =>
    new KitError('CREDENTIALS_FAILED', `Your OAUTHBEARER provider returned ${why}.`);

  const tokens = refreshing<BearerToken>({
    what: 'an OAUTHBEARER token from your provider',
    timeoutFix: 'Check that this code can reach the identity provider.',
    same: (a, b) => a.token === b.token,
    async load(signal) {
      const startedAt = Date.now();
      const value = await auth.provider({ signal });
      if (typeof value?.token !== 'string' || !/^[!-~]+$/.test(value.token)) {
        throw unusable('no valid token. Return { token }, without "Bearer " or white space');
      }
      checkExtensions(value.extensions);
      const now = Date.now();
      const expiration = value.expiration === undefined ? undefined : new Date(value.expiration);
      if (expiration && !(expiration.getTime() > now)) {
        throw unusable(
          'an expiration that is not in the future. Return a fresh token, and its expiration as a Date',
        );
      }
      reportRefresh(onRefresh, mechanism, expiration, startedAt);
      const expiresAt = expiration?.getTime() ?? now;
      return { value, refreshAt: (now + expiresAt) / 2, usableUntil: expiresAt - leastLifeMs };
    },
  });

  return {
    mechanism,
    async authenticate(channel, deadline) {
      const held = await tokens.get(deadline);
      await attempt(
        {
          mechanism,
          channel,
          secrets: [held.token],
          converse: () => presentBearerToken(channel, held.token, { ...auth.extensions, ...held.extensions }),
          refused: async () => ({
            fix: "Check the token's issuer, audience and expiry, and the extensions that the cluster needs.",
            retriable: await tokens.replace(held, deadline),
          }),
        },
        deadline,
      );
    },
    prepare: async () => ({ credentials: 'held by your OAUTHBEARER provider' }),
  };
}
