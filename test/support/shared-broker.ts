import type { TestProject } from 'vitest/node';
import { startLocalKafka } from '../../lib/local/kafka/index.ts';

/** Starts the one broker that every `*.kafka.test.ts` file shares. Tests reach it through kafka.ts. */
export default async function setup(project: TestProject) {
  const kafka = await startLocalKafka({
    listeners: ['iam', 'password', 'oauth', 'tls', 'mtls'],
    proxied: ['plaintext', 'iam'],
    onCrash: (error) => console.error(error.message),
  });
  project.provide('kafka' as never, JSON.parse(JSON.stringify(kafka)) as never);
  return kafka.stop;
}
