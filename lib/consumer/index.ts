export { type ConsumerHandler, createConsumer } from './consumer.ts';
export type { BatchResponse } from './deliver.ts';
export type { ErrorEvent } from './error-events.ts';
export { PermanentError } from './errors.ts';
export type { KafkaEvent, KafkaEventRecord } from './event.ts';
export type {
  BatchConsumerOptions,
  DedupeOptions,
  FailurePolicy,
  ParkingOptions,
  RecordConsumerOptions,
  RetryOptions,
  RoutedConsumerOptions,
} from './options.ts';
export { type Route, route } from './routes.ts';
export type {
  BatchContext,
  BatchHandler,
  ConsumedRecord,
  ConsumerHooks,
  FailureReport,
  Middleware,
  RecordContext,
  RecordHandler,
  RecordReport,
} from './types.ts';
