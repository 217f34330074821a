export type { GroupDescription } from '../kafka/admin/groups.ts';
export type { ConfigEntry } from '../kafka/admin/topics.ts';
export type { Position } from '../kafka/read/offsets.ts';
export type { OffsetGap } from '../kafka/read/request.ts';
export type { StoredRecord } from '../topic/record.ts';
export { createAdmin } from './admin.ts';
export { ReprocessError, type ReprocessOptions, type ReprocessReport, reprocess } from './reprocess.ts';
export { type RunnerReport, runConsumer } from './runner.ts';
export type { RunnerEvent, RunnerOptions } from './runner-options.ts';
export type {
  Admin,
  AdminCallOptions,
  AdminOptions,
  ClusterDescription,
  GroupLag,
  Health,
  HealthOptions,
  LagOptions,
  NewTopic,
  OffsetReset,
  PartitionLag,
  PartitionOffsets,
  ReadOptions,
  ResetOptions,
  TopicDescription,
  TopicRef,
} from './types.ts';
