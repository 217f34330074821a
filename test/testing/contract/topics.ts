import { defineTopic, json } from 'msk-lambda-kit';

export const payments = defineTopic({ name: 'payments', partitions: 3, value: json() });
export const transfers = defineTopic({ name: 'transfers', partitions: 1, value: json() });

/** Each consumer publishes here what it has handled, which is how the suite sees it on either pipeline. */
export const receipts = defineTopic({ name: 'receipts', partitions: 1, value: json() });
