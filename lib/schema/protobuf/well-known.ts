import type protobuf from 'protobufjs';
import protojson from 'protobufjs/ext/protojson.js';
import { LongNumber } from '../json-numbers.ts';
import { epochNanos, expected, type Fields, isFields, setField, type ValueForm } from '../values.ts';

const second = 1_000_000_000n;

const jsonForms: Readonly<Record<string, string>> = {
  '.google.protobuf.Duration': 'a duration such as "1.5s"',
  '.google.protobuf.FieldMask': 'paths joined by commas',
  '.google.protobuf.Struct': 'an object',
  '.google.protobuf.ListValue': 'an array',
  '.google.protobuf.Value': 'a JSON value',
  '.google.protobuf.Any': 'an object whose "@type" is a message of the schema',
};

/** The fields of a well-known type given in a form of its own, such as a Date. Undefined for any other value. */
export function wellKnownValue(type: protobuf.Type, value: unknown, form: ValueForm): Fields | undefined {
  const name = type.fullName;
  if (!name.startsWith('.google.protobuf.')) return undefined;
  if (type.name === 'Timestamp' && !isFields(value)) {
    const total = epochNanos(value) ?? expected('a time such as 2030-01-31T12:00:00Z');
    const nanos = ((total % second) + second) % second;
    return { seconds: (total - nanos) / second, nanos };
  }
  const jsonForm = jsonForms[name];
  if (form === 'value' || !jsonForm || (type.name === 'Duration' && isFields(value))) return undefined;
  try {
    const json = withPlainNumbers(value, type.name === 'Any');
    const message = protojson.fromJson(type, json, { ignoreUnknownFields: form === 'native-json' });
    return type.toObject(message, { longs: String });
  } catch {
    return expected(jsonForm);
  }
}

/** Whether a message is one of the wrappers such as `StringValue`, whose JSON form is the bare value. */
export function isWrapper(type: protobuf.Type): boolean {
  return /^\.google\.protobuf\.(Double|Float|U?Int(32|64)|Bool|String|Bytes)Value$/.test(type.fullName);
}

/** A Struct holds doubles. Inside an Any, digits stay text, which every numeric type takes exactly. */
function withPlainNumbers(value: unknown, asText: boolean): unknown {
  if (value instanceof LongNumber) return asText ? value.text : Number(value.text);
  if (Array.isArray(value)) return value.map((item) => withPlainNumbers(item, asText));
  if (!isFields(value)) return value;
  const plain: Fields = {};
  for (const [key, item] of Object.entries(value)) setField(plain, key, withPlainNumbers(item, asText));
  return plain;
}
