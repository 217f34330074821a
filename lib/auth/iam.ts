import { configError } from '../errors.ts';
import type { Deadline } from '../runtime/deadline.ts';
import { resourceArn } from './authorization.ts';
import { awsCredentials, type SourcedCredentials } from './credentials.ts';
import { presentBearerToken, reportRefresh, type TokenHook } from './oauthbearer.ts';
import type { AwsCredentials, IamAuth } from './options.ts';
import { presignedPayload, presignedToken } from './presign.ts';
import { attempt, type SaslMechanism } from './sasl.ts';

const fullLifeSeconds = 900;
/** A session lasts only as long as its token has left, so a token is reused for this share of its life. */
const reusedShare = 0.2;

interface Token {
  readonly credentials: AwsCredentials;
  readonly signedAt: number;
  readonly lifeSeconds: number;
  readonly text: string;
}

function lifeSecondsOf({ expiration }: AwsCredentials, now: number): number {
  return expiration
    ? Math.min(fullLifeSeconds, Math.floor((expiration.getTime() - now) / 1000))
    : fullLifeSeconds;
}

function fixFor(reason: string, region: string, { origin }: SourcedCredentials): string {
  if (/session too short|expired/i.test(reason)) {
    return `Renew the credentials from ${origin}, and check this machine's clock.`;
  }
  const cluster = resourceArn({ resource: 'cluster', actions: [] }, region);
  return `Check that the credentials from ${origin} are valid, that the cluster is in ${region} (KAFKA_REGION), and that their policy allows kafka-cluster:Connect on ${cluster}.`;
}

export function iamMechanism(auth: IamAuth, region: string, onRefresh: TokenHook): SaslMechanism {
  const { signingHost } = auth;
  if (signingHost !== undefined && !/^[a-z\d.-]+$/i.test(signingHost)) {
    throw configError(
      `auth.signingHost is ${JSON.stringify(signingHost)}. Give a host name, with no scheme or port.`,
    );
  }
  const isBearer = auth.type === 'iam';
  const mechanism = isBearer ? 'OAUTHBEARER' : 'AWS_MSK_IAM';
  const signerHost = `kafka.${region}.amazonaws.com`;
  const source = awsCredentials(auth.credentials, region);
  const tokensByHost = new Map<string, Token>();

  function sign(credentials: AwsCredentials, host: string, lifeSeconds: number, now: number) {
    const request = { credentials, region, host, lifeSeconds, signedAt: new Date(now) };
    const text = isBearer ? presignedToken(request) : presignedPayload(request);
    reportRefresh(onRefresh, mechanism, new Date(now - (now % 1000) + lifeSeconds * 1000), now);
    return text;
  }

  function tokenFor(credentials: AwsCredentials, brokerHost: string): Token {
    const host = signingHost ?? (isBearer ? signerHost : brokerHost);
    const now = Date.now();
    const held = tokensByHost.get(host);
    if (held?.credentials === credentials) {
      const age = now - held.signedAt;
      if (age >= 0 && age < held.lifeSeconds * 1000 * reusedShare) return held;
    }
    const lifeSeconds = lifeSecondsOf(credentials, now);
    const token = {
      credentials,
      signedAt: now,
      lifeSeconds,
      text: sign(credentials, host, lifeSeconds, now),
    };
    tokensByHost.set(host, token);
    return token;
  }

  return {
    mechanism,
    async authenticate(channel, deadline) {
      const credentials = await source.get(deadline);
      const { text } = tokenFor(credentials, channel.host);
      await attempt(
        {
          mechanism,
          channel,
          secrets: [text, credentials.sessionToken],
          async converse() {
            if (isBearer) await presentBearerToken(channel, text);
            else await channel.exchange(Buffer.from(text));
          },
          async refused(reason) {
            tokensByHost.clear();
            const retriable = await source.replace(credentials, deadline);
            return { fix: fixFor(reason, region, credentials), retriable };
          },
        },
        deadline,
      );
    },
    prefetch(host, deadline) {
      source
        .get(deadline)
        .then((credentials) => tokenFor(credentials, host))
        .catch(() => {});
    },
    async prepare(deadline: Deadline) {
      const credentials = await source.get(deadline);
      const until = credentials.expiration ? `, valid until ${credentials.expiration.toISOString()}` : '';
      return {
        credentials: `access key ending in ${credentials.accessKeyId.slice(-4)}, from ${credentials.origin}${until}`,
        token: async () =>
          `signed for ${region}, valid for ${tokenFor(credentials, signerHost).lifeSeconds} s`,
      };
    },
  };
}
