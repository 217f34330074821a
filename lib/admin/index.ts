export type { GroupDescription } from '../kafka/admin/groups.ts';
export type { ConfigEntry } from '../kafka/admin/topics.ts';
export type { Position } from '../kafka/read/offsets.ts';
export type { OffsetGap } from '../kafka/read/request.ts';
export type { StoredRecord } from '../topic/record.ts';
export { createAdmin } from './admin.ts';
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
