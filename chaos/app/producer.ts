import { createHttpProducer } from 'msk-lambda-kit';
import { anyPayments } from './topics.ts';

export const handler = createHttpProducer({ topics: [anyPayments] });
