export { type JsonSchemaOptions, jsonSchema } from './codec.ts';
