export type { AccessControl, AccessEvent, LocalCredentials } from './access.ts';
export { aclsFromStatements, type IamStatement } from './acls.ts';
export { startLocalKafka } from './cluster.ts';
export { missingKafkaTools } from './install.ts';
export type { ListenerKind } from './listeners.ts';
export type { LocalKafka, LocalKafkaInfo, LocalKafkaOptions, ProxyRoute } from './types.ts';
