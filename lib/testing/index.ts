export type { Fault } from './faults.ts';
export { type HttpEventOptions, httpEvent } from './http-event.ts';
export { type KafkaEventOptions, kafkaEvent } from './kafka-event.ts';
export { type LambdaContextOptions, lambdaContext } from './lambda-context.ts';
export { createTestPipeline } from './pipeline.ts';
export { raw, type TestRecord } from './records.ts';
export type { TestConsumer, TestPipeline, TestPipelineOptions, TestResponse } from './types.ts';
