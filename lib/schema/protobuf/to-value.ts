import type protobuf from 'protobufjs';
import { propertyKey, type Step } from '../object-builder.ts';
import { type Fields, setField } from '../values.ts';
import { enumOf, is64Bit, messageOf } from './fields.ts';

type Convert = Step<never>;

/**
 * Compiles a function that turns what protobufjs decoded into a plain object with every field: enums by
 * name, an unset field with presence as undefined, and any other unset field as its zero value.
 */
export function messageConverter(type: protobuf.Type, made = new Map<protobuf.Type, Convert>()): Convert {
  const known = made.get(type);
  if (known) return known;
  let convert: Convert;
  made.set(type, (message) => convert(message));
  const steps = type.fieldsArray.map((field) => fieldConverter(field.resolve() as protobuf.Field, made));
  const bind = steps.map((_, index) => `const s${index} = steps[${index}];`);
  const properties = type.fieldsArray.map((field, index) => {
    const name = JSON.stringify(field.name);
    const value = steps[index] ? `s${index}(m[${name}])` : `m[${name}]`;
    // protobufjs keeps defaults on the prototype, and leaves the earlier members of a oneof in place.
    const oneof =
      field.partOf && field.partOf.fieldsArray.length > 1 ? JSON.stringify(field.partOf.name) : undefined;
    const isSet = `Object.hasOwn(m, ${name})${oneof ? ` && m[${oneof}] === ${name}` : ''}`;
    const optional = field.hasPresence || (messageOf(field) && !field.repeated && !field.map);
    return `${propertyKey(field.name)}: ${optional ? `${isSet} ? ${value} : undefined` : value}`;
  });
  convert = new Function('steps', `${bind.join('')} return (m) => ({ ${properties.join(',')} });`)(steps);
  made.set(type, convert);
  return convert;
}

/** Undefined when the decoded value serves as it is. An empty list or map is shared and frozen, so it is replaced. */
function fieldConverter(field: protobuf.Field, made: Map<protobuf.Type, Convert>): Convert | undefined {
  const item = itemConverter(field, made);
  if (field.repeated)
    return (items: never[]) => (items.length === 0 ? [] : item ? items.map((one) => item(one)) : items);
  if (!field.map) return item;
  return (entries: Record<string, never>) => {
    if (!item && !Object.isFrozen(entries)) return entries;
    const converted: Fields = {};
    for (const key of Object.keys(entries)) setField(converted, key, item?.(entries[key] as never));
    return converted;
  };
}

function itemConverter(field: protobuf.Field, made: Map<protobuf.Type, Convert>): Convert | undefined {
  const message = messageOf(field);
  if (message) return messageConverter(message, made);
  const names = enumOf(field)?.valuesById;
  if (names) return (number: number) => names[number] ?? number;
  // Only an unset field is of another type: protobufjs gives a Long or an empty array for it.
  if (field.repeated) return undefined;
  if (is64Bit(field.type)) return (value: unknown) => (typeof value === 'bigint' ? value : 0n);
  if (field.type === 'bytes') return (value: unknown) => (Buffer.isBuffer(value) ? value : Buffer.alloc(0));
  return undefined;
}
