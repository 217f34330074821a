// Compiled by types.test.ts, never run.

import { avro } from 'msk-lambda-kit/avro';
import type { Decoded, Encodable } from '../../lib/topic/codec.ts';
import { paymentSchema } from './samples.ts';

type Same<A, B> = [A, B] extends [B, A] ? (0 extends 1 & A ? false : true) : false;

const payments = avro(paymentSchema);
type Payment = Decoded<typeof payments>;
const list = avro({
  type: 'record',
  name: 'a.Node',
  fields: [
    { name: 'n', type: 'long' },
    { name: 'next', type: ['null', 'Node'] },
  ],
});
const [key, named, wide] = [avro('long'), avro<{ n: bigint }>('{}'), avro({ type: 'record' as string })];

export const checks: true[] = [
  true as Same<Payment['sequence'], bigint>,
  true as Same<Payment['amount' | 'fee' | 'id' | 'day'], string>,
  true as Same<Payment['at'], Date>,
  true as Same<Payment['settledAt'], bigint | null>,
  true as Same<Payment['status'], 'OPEN' | 'PAID'>,
  true as Same<Payment['lines'], bigint[]>,
  true as Same<Payment['rates'], Record<string, number>>,
  true as Same<NonNullable<Decoded<typeof list>['next']>['n'], bigint>,
  true as Same<Decoded<typeof key>, bigint>,
  true as Same<Decoded<typeof named>, { n: bigint }>,
  true as Same<Decoded<typeof wide>, unknown>,
];

export const echo = (payment: Payment): Encodable<typeof payments> => payment;
export const withoutOptional: Encodable<typeof list> = { n: 1 };
// @ts-expect-error: a field with no default is required.
export const withoutRequired: Encodable<typeof list> = { next: null };
