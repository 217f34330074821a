import type protobuf from 'protobufjs';

// These look at shape, not class, so that a Type from another copy of protobufjs is understood too.

export function messageOf({ resolvedType }: protobuf.Field): protobuf.Type | undefined {
  return resolvedType && 'fieldsArray' in resolvedType ? resolvedType : undefined;
}

export function enumOf({ resolvedType }: protobuf.Field): protobuf.Enum | undefined {
  return resolvedType && 'valuesById' in resolvedType ? resolvedType : undefined;
}

export function is64Bit(type: string): boolean {
  return type.endsWith('64');
}

export function isUnsigned(type: string): boolean {
  return type.startsWith('uint') || type.startsWith('fixed');
}

export function keyTypeOf(field: protobuf.Field): string {
  return (field as unknown as protobuf.MapField).keyType;
}
