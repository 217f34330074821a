import { generateAuthTokenFromCredentialsProvider as awsSigner } from 'aws-msk-iam-sasl-signer-js';
import * as fc from 'fast-check';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { presignedToken } from '../../lib/auth/presign.ts';
import { client, expiringIn, keys, tokenUrl } from './support/sign-in.ts';

const iam = (credentials, extras?) => client({ type: 'iam', credentials }, {}, extras);
const advance = (ms: number) => vi.setSystemTime(Date.now() + ms);

beforeEach(() => void vi.useFakeTimers({ toFake: ['Date'], now: Date.UTC(2027, 0, 31, 23, 50) }));
afterEach(() => {
  vi.useRealTimers();
  vi.unstubAllEnvs();
});

describe('IAM tokens', () => {
  it('last 900 s', async () => {
    expect(await iam(keys).query()).toMatchObject({
      Action: 'kafka-cluster:Connect',
      'X-Amz-Expires': '900',
      'X-Amz-Credential': 'AKIDEXAMPLE/20270131/us-east-1/kafka-cluster/aws4_request',
      'User-Agent': 'msk-lambda-kit',
    });
  });

  it('are those of AWS’s signer, byte for byte, but for the user agent', async () => {
    const word = fc.string({ unit: 'grapheme-ascii', minLength: 1 });
    const credentials = fc.record(
      { accessKeyId: fc.stringMatching(/^[A-Z0-9]{4,20}$/), secretAccessKey: word, sessionToken: word },
      { requiredKeys: ['accessKeyId', 'secretAccessKey'] },
    );
    const regions = fc.constantFrom('us-east-1', 'cn-north-1', 'us-gov-west-1');
    const urlOf = (token) =>
      Buffer.from(token, 'base64url')
        .toString()
        .replace(/&User-Agent=[^&]+/, '');
    await fc.assert(
      fc.asyncProperty(
        credentials,
        regions,
        fc.integer({ min: 0, max: 2 ** 42 }),
        async (credentials, region, now) => {
          vi.setSystemTime(now);
          const host = `kafka.${region}.amazonaws.com`;
          const ours = presignedToken({
            credentials,
            region,
            host,
            lifeSeconds: 900,
            signedAt: new Date(now),
          });
          const theirs = await awsSigner({ region, awsCredentialsProvider: async () => credentials });
          expect(urlOf(ours)).toBe(urlOf(theirs.token));
        },
      ),
    );
  });

  it('are signed once for concurrent connections, and again before a fifth of their life is gone', async () => {
    const onTokenRefresh = vi.fn();
    const { token } = iam(keys, { onTokenRefresh });
    const first = await Promise.all(Array.from({ length: 20 }, () => token()));
    advance(179_000);
    expect(new Set([...first, await token()]).size).toBe(1);
    expect(onTokenRefresh).toHaveBeenCalledExactlyOnceWith({
      mechanism: 'OAUTHBEARER',
      expiration: new Date(Date.now() + 721_000),
      durationMs: 0,
    });
    advance(1_000);
    expect(await token()).not.toBe(first[0]);
  });

  it('are not reused after the clock steps back', async () => {
    const { token } = iam(keys);
    const first = await token();
    advance(-600_000);
    expect(await token()).not.toBe(first);
  });

  it('state a whole number of seconds that never outlasts the credentials', async () => {
    expect((await iam(expiringIn(100_437)).query())['X-Amz-Expires']).toBe('100');
    await fc.assert(
      fc.asyncProperty(fc.integer({ min: 20_001, max: 2_000_000 }), async (lifeMs) => {
        const expires = (await iam(expiringIn(lifeMs)).query())['X-Amz-Expires']!;
        expect(expires).toMatch(/^\d+$/);
        expect(Number(expires) * 1000).toBeLessThanOrEqual(Math.min(lifeMs, 900_000));
      }),
    );
  });

  it.each(['cn-north-1', 'us-gov-west-1'])('can be signed for %s and another host', async (region) => {
    const signingHost = `kafka.${region}.amazonaws.com.cn`;
    const url = tokenUrl(await client({ type: 'iam', credentials: keys, signingHost }, { region }).token());
    expect(url.host).toBe(signingHost);
    expect(url.searchParams.get('X-Amz-Credential')).toContain(`/${region}/`);
  });

  it("are signed for each broker's host under AWS_MSK_IAM", async () => {
    const { signIn } = client({ type: 'aws-msk-iam', credentials: keys });
    const [one, two] = [
      JSON.parse(await signIn({ host: 'b-1.test' })),
      JSON.parse(await signIn({ host: 'b-2.test' })),
    ];
    expect([one.host, two.host]).toEqual(['b-1.test', 'b-2.test']);
    expect(one['x-amz-signature']).not.toBe(two['x-amz-signature']);
  });
});

describe('AWS credentials', () => {
  const rotating = (lifeMs: number) => {
    const provider = vi.fn(async () => expiringIn(lifeMs, `KEY${provider.mock.calls.length}`));
    return provider;
  };

  it('are fetched once for concurrent connections', async () => {
    const provider = rotating(3_600_000);
    const { accessKey } = iam(provider);
    expect(new Set(await Promise.all(Array.from({ length: 20 }, () => accessKey())))).toEqual(
      new Set(['KEY1']),
    );
  });

  it('refresh while a full session still fits', async () => {
    const { accessKey } = iam(rotating(3_600_000));
    await accessKey();
    advance(44 * 60_000);
    expect(await accessKey()).toBe('KEY1');
    advance(60_000);
    expect(await accessKey()).toBe('KEY2');
  });

  it.each([130_000, 115_000])('that live 120 s are replaced, token and all, after %i ms', async (ms) => {
    const { accessKey, query } = iam(rotating(120_000));
    await accessKey();
    advance(ms);
    expect(await query()).toMatchObject({
      'X-Amz-Expires': '120',
      'X-Amz-Credential': expect.stringMatching(/^KEY2/),
    });
  });

  it('stay in use when a refresh fails, without asking again on every connection', async () => {
    const provider = rotating(3_600_000);
    const { accessKey } = iam(provider);
    await accessKey();
    provider.mockRejectedValue(new Error('STS is down'));
    advance(50 * 60_000);
    expect([await accessKey(), await accessKey()]).toEqual(['KEY1', 'KEY1']);
    expect(provider).toHaveBeenCalledTimes(2);
    advance(9 * 60_000 + 45_000);
    await expect(accessKey()).rejects.toMatchObject({
      code: 'CREDENTIALS_FAILED',
      retriable: true,
      message: expect.stringContaining('your provider: STS is down'),
    });
  });

  it('stay in use when a refresh hangs', async () => {
    const provider = rotating(3_600_000);
    const { accessKey } = iam(provider);
    await accessKey();
    provider.mockReturnValue(new Promise(() => {}));
    advance(50 * 60_000);
    expect(await accessKey({ timeoutMs: 400 })).toBe('KEY1');
  });

  it('time out when the first fetch hangs, and the failure is not cached', async () => {
    const provider = rotating(3_600_000).mockReturnValueOnce(new Promise(() => {}));
    const { accessKey } = iam(provider);
    await expect(accessKey({ timeoutMs: 300 })).rejects.toThrow(/AWS credentials: no answer in time.*VPC/);
    expect(await accessKey()).toBe('KEY2');
  });

  it('do not wait for a fetch that a freeze carried past its time', async () => {
    const provider = rotating(3_600_000).mockReturnValueOnce(new Promise(() => {}));
    const { accessKey } = iam(provider);
    const frozen = accessKey({ timeoutMs: 300 }).catch((error) => error);
    advance(600_000);
    expect(await accessKey()).toBe('KEY2');
    await frozen;
  });

  it.each([
    [-5_000, /they expired at 2027-01-31T23:49:55.000Z/],
    [5_000, /they expire in 5 s/],
  ])('with %i ms left give a clear, final error', async (ms, message) => {
    await expect(iam(expiringIn(ms)).token()).rejects.toMatchObject({
      code: 'CREDENTIALS_FAILED',
      retriable: false,
      message: expect.stringMatching(message),
    });
  });

  it('are fetched again after a refusal, but only once', async () => {
    const provider = rotating(3_600_000);
    const { accessKey } = iam(provider);
    await accessKey();
    advance(60_000);
    const refused = () => accessKey({ refuseWith: 'Session too short' }).catch((error) => error);
    expect(await refused()).toMatchObject({ code: 'AUTHENTICATION_FAILED', retriable: true });
    expect(await refused()).toMatchObject({ retriable: false, message: expect.stringContaining('Renew') });
    expect(provider).toHaveBeenCalledTimes(2);
  });

  it.each(['Too many connects', 'Cannot change principals during re-authentication'])(
    'are kept, and a new connection is worth trying, after "%s"',
    async (refuseWith) => {
      const provider = rotating(3_600_000);
      await expect(iam(provider).token({ refuseWith })).rejects.toMatchObject({ retriable: true });
      expect(provider).toHaveBeenCalledOnce();
    },
  );

  it('follow a chain in its order, and name every source that failed', async () => {
    vi.stubEnv('AWS_ACCESS_KEY_ID', '');
    const broken = () => Promise.reject(new Error('vault is sealed'));
    const unused = vi.fn();
    expect(await iam(['environment', broken, expiringIn(-1), keys, unused]).accessKey()).toBe(
      keys.accessKeyId,
    );
    expect(unused).not.toHaveBeenCalled();
    await expect(iam(['environment', broken]).token()).rejects.toThrow(
      /the environment: AWS_ACCESS_KEY_ID.*your provider: vault is sealed/,
    );
  });

  it('never show in an error, even when the broker repeats them', async () => {
    const { token } = iam({ ...keys, sessionToken: 'session-secret' });
    const sent = await token();
    const error = await token({ refuseWith: `Bad token ${sent} session-secret` }).catch((error) => error);
    expect(error.message).toContain('Bad token *** ***');
    expect(error.cause).toBeUndefined();
  });
});
