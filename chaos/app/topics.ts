import { defineTopic, json } from 'msk-lambda-kit';
import * as v from 'valibot';

const settings = {
  name: 'payments',
  partitions: 6,
  replicationFactor: 3,
  configs: { 'min.insync.replicas': 2 },
};

/** The producer takes any JSON, so that records which fail the consumers' schema reach the log. */
export const anyPayments = defineTopic({ ...settings, value: json() });

export const payments = defineTopic({
  ...settings,
  value: json(v.looseObject({ amountCents: v.number(), failUntil: v.optional(v.number()) })),
});
