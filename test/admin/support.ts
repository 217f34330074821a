import { onTestFinished } from 'vitest';
import { type AdminOptions, createAdmin } from '../../lib/admin/index.ts';
import type { IamStatement } from '../../lib/local/kafka/index.ts';
import { allow, createRole, sharedKafka, withKafkajsAdmin, writeMessages } from '../support/kafka.ts';

export const plaintext = () => ({ brokers: sharedKafka().brokers, auth: 'none' as const });

export function asRole(statements: IamStatement[]): AdminOptions {
  const kafka = sharedKafka();
  const { credentials } = createRole([allow(['Connect']), ...statements]);
  return { brokers: kafka.iamBrokers, tls: { ca: kafka.ca }, auth: { type: 'iam', credentials } };
}

/** Closed when the test ends. */
export function openAdmin(options: AdminOptions = {}) {
  const admin = createAdmin({ ...plaintext(), ...options });
  onTestFinished(admin.close);
  return admin;
}

export const numbers = (from: number, to: number) =>
  Array.from({ length: to - from }, (_, index) => from + index);

/** Record n has the value n, the partition n modulo `partitions`, and the time `timeOf(n)`. */
export function writeNumbers(topic: string, from: number, to: number, partitions = 1) {
  const messages = numbers(from, to).map((n) => ({
    partition: n % partitions,
    value: String(n),
    timestamp: String(timeOf(n).getTime()),
  }));
  return writeMessages(topic, messages);
}

const epoch = Date.now() - 3_600_000;
export const timeOf = (n: number) => new Date(epoch + n * 1000);

/** As retention would. */
export function removeBefore(topic: string, offset: number) {
  return withKafkajsAdmin(async (admin) => {
    // kafkajs looks for the leader before it has loaded the topic's metadata.
    await admin.fetchTopicOffsets(topic);
    await admin.deleteTopicRecords({ topic, partitions: [{ partition: 0, offset: String(offset) }] });
  });
}

export const sorted = (values: number[]) => values.toSorted((a, b) => a - b);
