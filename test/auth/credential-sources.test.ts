import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { afterAll, afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { rotatingSecret } from '../../lib/auth/secret.ts';
import { bundleFunction } from '../../lib/cdk/bundling.ts';
import { packagePath } from '../../lib/package-path.ts';
import { deadlineIn } from '../../lib/runtime/deadline.ts';
import { startAwsIdentity } from './support/aws-identity.ts';
import { client, keys } from './support/sign-in.ts';

const roleArn = 'arn:aws:iam::111122223333:role/orders';
const secretArn = 'arn:aws:secretsmanager:eu-west-1:111122223333:secret:AmazonMSK_orders-AbCdEf';
const directory = mkdtempSync(join(tmpdir(), 'credential-sources-'));
const iam = (credentials?) => client({ type: 'iam', credentials });
const advance = (ms: number) => vi.setSystemTime(Date.now() + ms);
const file = (name: string, content: string) => {
  writeFileSync(join(directory, name), content);
  return join(directory, name);
};

let aws;
beforeEach(async () => {
  aws = await startAwsIdentity();
  vi.stubEnv('AWS_ENDPOINT_URL', aws.url);
  vi.useFakeTimers({ toFake: ['Date'] });
});
afterEach(() => {
  aws.close();
  vi.useRealTimers();
  vi.unstubAllEnvs();
});
afterAll(() => rmSync(directory, { recursive: true }));

describe('credential sources', () => {
  it("default to the environment's keys, with no network call", async () => {
    vi.stubEnv('AWS_SESSION_TOKEN', 'session');
    vi.stubEnv('POWERTOOLS_LOG_LEVEL', 'DEBUG');
    expect((await iam().query())['X-Amz-Security-Token']).toBe('session');
    expect(aws.calls).toEqual([]);
  });

  it("load no SDK for the environment's keys in a function's bundle", () => {
    const entry = file(
      'entry.ts',
      `import { resolveConnection } from ${JSON.stringify(packagePath('lib/auth/connection-options.ts'))};
      export const handler = async () =>
        (await resolveConnection({ brokers: 'b:9098' }).sasl.prepare({ at: Date.now() + 30000 })).token();`,
    );
    bundleFunction(entry, join(directory, 'bundle'));
    const probe = file(
      'probe.mjs',
      `import { registerHooks } from 'node:module';
      let source = '';
      registerHooks({ load(url, context, next) { const loaded = next(url, context); source += loaded.source ?? ''; return loaded; } });
      const token = await (await import('./bundle/index.mjs')).handler();
      console.log(JSON.stringify({ token, packages: [...new Set(source.match(/node_modules\\/(@aws-sdk\\/[\\w-]+|aws-msk[\\w-]+|@aws-lambda-powertools\\/logger)/g))] }));`,
    );
    const { token, packages } = JSON.parse(execFileSync(process.execPath, [probe], { encoding: 'utf8' }));
    expect(token).toContain('valid for 900 s');
    expect(packages).toEqual(['node_modules/@aws-lambda-powertools/logger']);
  });

  it('load no SDK at the start of a one-file bundle that leaves the SDK to the runtime', () => {
    const { metafile } = buildSync({
      entryPoints: [packagePath('lib/auth/connection-options.ts')],
      bundle: true,
      platform: 'node',
      format: 'esm',
      external: ['@aws-sdk/*'],
      write: false,
      metafile: true,
    });
    const imports = Object.values(metafile.outputs)
      .flatMap((output) => output.imports)
      .filter(({ path }) => path.startsWith('@aws-sdk/'));
    expect(imports).not.toEqual([]);
    expect(imports.filter(({ kind }) => kind === 'import-statement')).toEqual([]);
  });

  it('read a profile, and notice when its keys are rotated', async () => {
    const save = (key) => file('credentials', `[ops]\naws_access_key_id=${key}\naws_secret_access_key=s\n`);
    vi.stubEnv('AWS_SHARED_CREDENTIALS_FILE', save('FIRST'));
    const { accessKey } = iam({ profile: 'ops' });
    expect(await accessKey()).toBe('FIRST');
    save('SECOND');
    advance(301_000);
    expect(await accessKey()).toBe('SECOND');
    await expect(iam({ profile: 'absent' }).token()).rejects.toMatchObject({
      retriable: false,
      message: expect.stringContaining('profile "absent"'),
    });
  });

  it('assume a role once for many tokens, always under one session name', async () => {
    const { accessKey } = iam({ roleArn, externalId: 'tenant-7', durationSeconds: 1800, source: keys });
    for (let minute = 0; minute < 100; minute += 10) {
      await accessKey();
      advance(600_000);
    }
    const call = {
      RoleArn: roleArn,
      RoleSessionName: 'msk-lambda-kit',
      ExternalId: 'tenant-7',
      signedBy: keys.accessKeyId,
    };
    expect(aws.calls).toMatchObject([call, { ...call, DurationSeconds: '1800' }]);
  });

  it("keep the session name stable for a profile's role, through the default chain", async () => {
    const config = `[profile base]\naws_access_key_id=BASE\naws_secret_access_key=s\n[profile ops]\nrole_arn=${roleArn}\nsource_profile=base\n`;
    vi.stubEnv('AWS_CONFIG_FILE', file('config', config));
    vi.stubEnv('AWS_PROFILE', 'ops');
    vi.stubEnv('AWS_ACCESS_KEY_ID', undefined);
    expect(await iam().accessKey()).toBe('ASIA1');
    expect(aws.calls).toMatchObject([{ RoleSessionName: 'msk-lambda-kit', signedBy: 'BASE' }]);
  });

  it.each(['option', 'variables'])(
    'read the rotating web identity token named by the %s',
    async (namedBy) => {
      const webIdentityTokenFile = file('token', 'first-jwt');
      vi.stubEnv('AWS_ACCESS_KEY_ID', undefined);
      if (namedBy === 'variables') {
        vi.stubEnv('AWS_ROLE_ARN', roleArn);
        vi.stubEnv('AWS_WEB_IDENTITY_TOKEN_FILE', webIdentityTokenFile);
      }
      const { accessKey } = iam(namedBy === 'option' ? { roleArn, webIdentityTokenFile } : undefined);
      await accessKey();
      file('token', 'second-jwt');
      advance(3_600_000);
      expect(await accessKey()).toBe('ASIA2');
      expect(aws.calls).toMatchObject([
        {
          Action: 'AssumeRoleWithWebIdentity',
          WebIdentityToken: 'first-jwt',
          RoleSessionName: 'msk-lambda-kit',
        },
        { WebIdentityToken: 'second-jwt', RoleSessionName: 'msk-lambda-kit' },
      ]);
    },
  );

  it.each([
    ['denied', false, `Allow sts:AssumeRole on ${roleArn}`],
    ['down', true, 'ServiceUnavailable'],
  ])('explain STS being %s', async (fault, retriable, text) => {
    aws.fault = fault;
    await expect(iam({ roleArn }).token()).rejects.toMatchObject({
      code: 'CREDENTIALS_FAILED',
      retriable,
      message: expect.stringContaining(text),
    });
  });
});

describe('a Secrets Manager secret', () => {
  const login = (password) => JSON.stringify({ username: 'app', password });
  const plain = () => client({ type: 'plain', secretArn });

  it('is read from its own region, cached, and read again after five minutes', async () => {
    aws.secrets[secretArn] = { AWSCURRENT: login('one') };
    const { signIn } = plain();
    expect(await Promise.all([signIn(), signIn()])).toEqual(['\0app\0one', '\0app\0one']);
    expect(aws.calls).toMatchObject([{ SecretId: secretArn, region: 'eu-west-1' }]);
    aws.secrets[secretArn].AWSCURRENT = login('two');
    advance(301_000);
    expect(await signIn()).toBe('\0app\0two');
  });

  it('stays in use while Secrets Manager is away', async () => {
    aws.secrets[secretArn] = { AWSCURRENT: login('one') };
    const { signIn } = plain();
    await signIn();
    aws.fault = 'hang';
    advance(301_000);
    expect(await signIn({ timeoutMs: 400 })).toBe('\0app\0one');
  });

  it('offers each of its versions once when all are refused', async () => {
    aws.secrets[secretArn] = { AWSCURRENT: login('a1'), AWSPREVIOUS: login('b2'), AWSPENDING: login('c3') };
    const { signIn } = plain();
    const retriable = () => signIn({ refuseWith: 'Invalid password' }).catch((error) => error.retriable);
    expect([await retriable(), await retriable(), await retriable()]).toEqual([true, true, false]);
    const calls = aws.calls.length;
    expect([await retriable(), await retriable()]).toEqual([false, false]);
    expect(aws.calls).toHaveLength(calls);
  });

  it('comes back to a version that was only suspected', async () => {
    aws.secrets[secretArn] = { AWSCURRENT: login('good'), AWSPREVIOUS: login('stale') };
    const secret = rotatingSecret(secretArn, ['password'], (fields) => fields);
    const held = () => secret.get(deadlineIn(30_000));
    const first = await held();
    advance(5_000);
    await secret.suspect(first, deadlineIn(30_000));
    expect((await held()).password).toBe('stale');
    expect(await secret.replace(await held(), deadlineIn(30_000))).toBe(true);
    expect((await held()).password).toBe('good');
  });

  it('names the grants when it cannot be read', async () => {
    aws.fault = 'denied';
    await expect(plain().signIn()).rejects.toMatchObject({
      code: 'CREDENTIALS_FAILED',
      retriable: false,
      message: expect.stringMatching(/secretsmanager:GetSecretValue.*kms:Decrypt/),
    });
  });

  it.each(['hunter2', '{"password":"hunter2"}', 'null'])(
    'is not quoted when it holds %s',
    async (AWSCURRENT) => {
      aws.secrets[secretArn] = { AWSCURRENT };
      const error = await plain()
        .signIn()
        .catch((error) => error);
      expect(error.message).toBe(
        `The secret ${secretArn} must hold JSON of the form {"username": "...", "password": "..."}.`,
      );
      expect(error.cause).toBeUndefined();
    },
  );
});
