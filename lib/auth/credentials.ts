import { configError, isKitError, KitError, messageOf } from '../errors.ts';
import { variable } from '../runtime/environment.ts';
import type { AwsCredentials, CredentialSource } from './options.ts';
import { type Refreshing, refreshing } from './refreshing.ts';

/** MSK refuses a session that is too short, and kafkajs signs in again before every request of one under 10 s. */
const leastLifeMs = 20_000;
/** A token lives 15 minutes at most, so refreshing this early keeps sessions at their full length. */
const refreshAheadMs = 15 * 60_000;
/** Sources that state no expiry, such as a profile's keys, may still be rotated. */
const rereadAfterMs = 5 * 60_000;

const sdk = () => import('./sdk-credentials.ts');

function fromEnvironment(): AwsCredentials | undefined {
  const accessKeyId = variable('AWS_ACCESS_KEY_ID');
  const secretAccessKey = variable('AWS_SECRET_ACCESS_KEY');
  if (!accessKeyId || !secretAccessKey) return undefined;
  const expiry = variable('AWS_CREDENTIAL_EXPIRATION');
  const expiration = expiry ? new Date(expiry) : undefined;
  return { accessKeyId, secretAccessKey, sessionToken: variable('AWS_SESSION_TOKEN'), expiration };
}

function describe(source: CredentialSource): string {
  if (source === 'default') return 'the default chain';
  if (source === 'environment') return 'the environment';
  if (typeof source === 'function') return 'your provider';
  if (typeof source === 'object' && source !== null) {
    if ('roleArn' in source && source.roleArn) return `role ${source.roleArn}`;
    if ('profile' in source && source.profile) return `profile "${source.profile}"`;
    if ('accessKeyId' in source) return 'the given keys';
  }
  throw configError(
    "auth.credentials must be 'default', 'environment', { profile }, { roleArn }, { accessKeyId, secretAccessKey }, a function, or a list of these.",
  );
}

async function fetchFrom(source: CredentialSource, region: string): Promise<AwsCredentials> {
  if (typeof source === 'function') return source();
  if (source === 'default') {
    // As in the SDK, a named profile wins over keys in the environment.
    const keys = variable('AWS_PROFILE') ? undefined : fromEnvironment();
    return keys ?? (await sdk()).fromDefaultChain(region);
  }
  if (source === 'environment') {
    const keys = fromEnvironment();
    if (!keys) throw lasting('AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY are not both set');
    return keys;
  }
  if ('roleArn' in source) {
    return (await sdk()).fromRole(source, region, () => fetchFrom(source.source ?? 'default', region));
  }
  return 'profile' in source ? (await sdk()).fromProfile(source.profile, region) : source;
}

const lasting = (reason: string): KitError => new KitError('CREDENTIALS_FAILED', reason);

function checked(credentials: AwsCredentials | undefined): AwsCredentials {
  if (!credentials?.accessKeyId || !credentials.secretAccessKey) {
    throw lasting('accessKeyId or secretAccessKey is empty');
  }
  if (!credentials.expiration) return { ...credentials };
  const expiration = new Date(credentials.expiration);
  const lifeMs = expiration.getTime() - Date.now();
  if (Number.isNaN(lifeMs)) throw lasting('their expiration is not a date');
  if (lifeMs > leastLifeMs) return { ...credentials, expiration };
  const when =
    lifeMs <= 0 ? `expired at ${expiration.toISOString()}` : `expire in ${Math.floor(lifeMs / 1000)} s`;
  throw lasting(
    `they ${when}, which leaves no time for a session. Renew them, and check this machine's clock`,
  );
}

/** Whether an SDK call or a provider may succeed if it is simply tried again. */
export function mayPass(error: unknown): boolean {
  if (isKitError(error)) return error.retriable;
  const { name, code, $metadata } = (error ?? {}) as {
    name?: string;
    code?: string;
    $metadata?: { httpStatusCode?: number };
  };
  if (/Throttl|IDPCommunication/.test(name ?? '')) return true;
  const status = $metadata?.httpStatusCode ?? 500;
  return name !== 'CredentialsProviderError' && code !== 'ENOENT' && (status >= 500 || status === 429);
}

function fixFor(source: CredentialSource, error: unknown): string {
  if (source === 'default') return ' Set AWS_PROFILE or access keys, or run under a role.';
  if (typeof source !== 'object' || !('roleArn' in source) || mayPass(error)) return '';
  return source.webIdentityTokenFile
    ? " Check the token file, and that the role's trust policy allows sts:AssumeRoleWithWebIdentity."
    : ` Allow sts:AssumeRole on ${source.roleArn}, and check the role's trust policy.`;
}

export interface SourcedCredentials extends AwsCredentials {
  /** Where they came from, for people. */
  readonly origin: string;
}

export function awsCredentials(
  given: CredentialSource | readonly CredentialSource[] | undefined,
  region: string,
): Refreshing<SourcedCredentials> {
  const sources = [given ?? 'default'].flat().map((source) => ({ source, origin: describe(source) }));
  if (sources.length === 0)
    throw configError('auth.credentials is an empty list. Give a source, or leave it out.');

  async function firstThatAnswers(signal: AbortSignal): Promise<SourcedCredentials> {
    const failures: { text: string; error: unknown }[] = [];
    for (const { source, origin } of sources) {
      signal.throwIfAborted();
      try {
        return { ...checked(await fetchFrom(source, region)), origin };
      } catch (error) {
        failures.push({
          text: `${origin}: ${messageOf(error).replace(/\.$/, '')}.${fixFor(source, error)}`,
          error,
        });
      }
    }
    throw new KitError(
      'CREDENTIALS_FAILED',
      `Could not get AWS credentials from ${failures.map(({ text }) => text).join(' Nor from ')}`,
      { cause: failures.at(-1)?.error, retriable: failures.some(({ error }) => mayPass(error)) },
    );
  }

  return refreshing({
    what: 'AWS credentials',
    timeoutFix: 'Inside a VPC, STS needs an interface endpoint or a NAT gateway.',
    same: (a, b) =>
      a.accessKeyId === b.accessKeyId &&
      a.secretAccessKey === b.secretAccessKey &&
      a.sessionToken === b.sessionToken,
    async load(signal) {
      const value = await firstThatAnswers(signal);
      const now = Date.now();
      const expiresAt = value.expiration?.getTime();
      if (expiresAt === undefined) return { value, refreshAt: now + rereadAfterMs, usableUntil: Infinity };
      const refreshAt = expiresAt - Math.min(refreshAheadMs, (expiresAt - now) / 2);
      return { value, refreshAt, usableUntil: expiresAt - leastLifeMs };
    },
  });
}
