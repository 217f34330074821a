export { type AvroOptions, type AvroSchema, avro } from './codec.ts';
