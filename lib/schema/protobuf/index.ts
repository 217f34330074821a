export { type ProtobufOptions, protobuf } from './codec.ts';
