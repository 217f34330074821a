import { X509Certificate } from 'node:crypto';
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { cached } from '../../../lib/local/kafka/cache.ts';
import { createAuthority, issueCertificate } from '../../../lib/local/kafka/certificates.ts';
import { missingKafkaTools, startLocalKafka } from '../../../lib/local/kafka/index.ts';
import { resolveVersion } from '../../../lib/local/kafka/install.ts';

let folder: string;
beforeEach(() => {
  folder = mkdtempSync(join(tmpdir(), 'msk-kit-test-'));
  vi.stubEnv('PATH', folder);
  vi.stubEnv('MSK_KIT_CACHE_DIR', join(folder, 'cache'));
});
afterEach(() => {
  vi.unstubAllEnvs();
  rmSync(folder, { recursive: true });
});

const tool = (name: string, script: string) =>
  writeFileSync(join(folder, name), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
const jdk = 'echo java.base@21.0.2; echo jdk.compiler@21.0.2';

describe('the check for tools', () => {
  it.each([
    ['no Java', undefined, /^Local Kafka needs Java.*install a JDK 17 or newer.*$/],
    ['Java 8', 'exit 1', /^Local Kafka cannot run on .*install a JDK 17 or newer.*$/],
    ['Java 11', 'echo java.base@11.0.2', /^Local Kafka cannot run on Java 11.0.2: install a JDK 17.*$/],
    ['a JRE', 'echo java.base@21.0.2', /^Local Kafka needs a Java compiler.*$/],
    ['no Maven', jdk, /^Local Kafka needs Maven.*install it.*$/],
  ])('gives one line for %s', async (_, java, line) => {
    if (java) tool('java', java);
    expect(await missingKafkaTools()).toMatch(line);
    await expect(startLocalKafka()).rejects.toMatchObject({
      code: 'MISSING_DEPENDENCY',
      message: expect.stringMatching(line),
    });
  });

  it("passes with both, and a failed download gives Maven's reason and caches nothing", async () => {
    tool('java', jdk);
    tool('mvn', 'echo "[ERROR] Could not resolve dependencies"; exit 1');
    expect(await missingKafkaTools()).toBeUndefined();
    await expect(startLocalKafka({ version: '4.1' })).rejects.toThrow(
      /download Kafka 4.1.\d.*Could not resolve/,
    );
    expect(readdirSync(join(folder, 'cache/kafka'))).toEqual([]);
  });
});

it('takes the version from the option, then the variable', () => {
  vi.stubEnv('MSK_KIT_KAFKA_VERSION', '');
  expect(resolveVersion()).toMatch(/^4\.1\.\d+$/);
  vi.stubEnv('MSK_KIT_KAFKA_VERSION', '3.9');
  expect(resolveVersion()).toMatch(/^3\.9\.\d+$/);
  expect(resolveVersion('4.1.0')).toBe('4.1.0');
  expect(() => resolveVersion('2.8.1')).toThrow('from 3.9.0 on');
});

it.each([
  [{ brokers: 2 }, '1 or 3 brokers'],
  [{ listeners: ['scram'] }, 'no "scram" listener'],
  [{ sessionLifetimeMs: 5 }, 'sessionLifetimeMs is 5'],
  [{ clusterArn: 'local' }, 'not a cluster ARN'],
])('refuses %j before it starts anything', async (options, message) => {
  await expect(startLocalKafka(options as any)).rejects.toThrow(message);
});

it('gives callers that fill the cache together one whole result', async () => {
  const target = join(folder, 'cache/entry');
  const fill = (text: string) => async (draft: string) => {
    writeFileSync(join(draft, 'a'), text);
    await new Promise((resolve) => setTimeout(resolve, 20));
    writeFileSync(join(draft, 'b'), text);
  };
  await Promise.all(['1', '2', '3'].map((text) => cached(target, fill(text))));
  expect(readFileSync(join(target, 'a'))).toEqual(readFileSync(join(target, 'b')));
  expect(readdirSync(join(folder, 'cache'))).toEqual(['entry']);
});

it('issues certificates that only their own CA vouches for', () => {
  const authority = createAuthority();
  const leaf = new X509Certificate(issueCertificate(authority, 'app').cert);
  expect(leaf.verify(new X509Certificate(authority.cert).publicKey)).toBe(true);
  expect(leaf.verify(new X509Certificate(createAuthority().cert).publicKey)).toBe(false);
  expect(leaf.subjectAltName).toBe('DNS:localhost, IP Address:127.0.0.1');
  expect(leaf.ca).toBe(false);
});
