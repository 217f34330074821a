export type { SchemaRegistry, SubjectContext } from '../definition.ts';
export { type ConfluentRegistryOptions, confluentRegistry } from './confluent.ts';
export type { ConfluentCredentials } from './confluent-http.ts';
export { type GlueRegistryOptions, glueRegistry } from './glue.ts';
