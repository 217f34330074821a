import type { StandardSchemaV1 } from '@standard-schema/spec';
import { configError, isKitError, KitError } from '../errors.ts';
import { andThen, type Codec, type CodecContext, type Decoder, type MaybePromise } from './codec.ts';
import { parseExactJson, stringifyExactJson } from './exact-json.ts';
import { issueReason } from './issue-reason.ts';
import { decodeUtf8 } from './utf8.ts';
import { formatPath, issueKeys, keptIssues, ValidationError } from './validation.ts';
import { guardingMemory } from './validation-guard.ts';

/**
 * UTF-8 JSON, checked by any Standard Schema (Zod, Valibot, ArkType) when written and when read.
 * What is written is the input; the schema's defaults and transforms apply on reading.
 * An integer beyond 2^53 is read as a bigint, unless the schema insists on a number there.
 */
export function json<Value = unknown>(): Codec<Value>;
export function json<Schema extends StandardSchemaV1>(
  schema: Schema,
): Codec<StandardSchemaV1.InferOutput<Schema>, StandardSchemaV1.InferInput<Schema>>;
export function json(schema?: StandardSchemaV1): Codec {
  if (schema !== undefined && typeof schema?.['~standard']?.validate !== 'function') {
    throw configError(
      'json() takes a Standard Schema, such as one from Zod or Valibot. For a JSON Schema document, use jsonSchema() from msk-lambda-kit/json-schema.',
    );
  }
  const validator = schema?.['~standard'];
  const read = (text: string, context: CodecContext): MaybePromise<unknown> =>
    validator ? readValidated(validator, text, context) : parse(text, context);
  const decode = (bytes: Buffer, context: CodecContext): MaybePromise<unknown> => {
    const text = decodeUtf8(bytes);
    if (text === undefined) throw new KitError('DECODE_FAILED', `The ${context.field} is not UTF-8 JSON.`);
    return read(text.charCodeAt(0) === 0xfeff ? text.slice(1) : text, context);
  };

  const codec: Codec = {
    format: 'json',
    encode(value, context) {
      if (!validator) return serialize(value, context);
      return andThen(validator.validate(value), (result) => {
        accepted(result, context);
        return serialize(value, context);
      });
    },
    encodeJson: (text, context) =>
      validator ? andThen(read(text, context), () => Buffer.from(text)) : Buffer.from(text),
    decode: Object.assign(decode, { fromAscii: read }) satisfies Decoder,
  };
  return Object.assign(codec, { [validatorKey]: schema });
}

/** Global, because the project's topics may be loaded with another copy of the kit. */
const validatorKey: unique symbol = Symbol.for('msk-lambda-kit.validator');

/** The schema that `json()` was given. */
export function validatorOf(codec: Codec): StandardSchemaV1 | undefined {
  return (codec as { [validatorKey]?: StandardSchemaV1 })[validatorKey];
}

// The built-in errors quote the payload, so neither function keeps them as a cause.
function parse(text: string, { field }: CodecContext): unknown {
  try {
    return parseExactJson(text);
  } catch (error) {
    if (isKitError(error)) throw error;
    throw new KitError(
      'DECODE_FAILED',
      `The ${field} is not valid JSON. Check that the topic's codec matches its producers.`,
    );
  }
}

function serialize(value: unknown, { field }: CodecContext): Buffer {
  let text: string | undefined;
  try {
    text = stringifyExactJson(value);
  } catch {
    throw new KitError(
      'ENCODE_FAILED',
      `The ${field} cannot be written as JSON: it is circular, or a toJSON method threw.`,
    );
  }
  if (text === undefined)
    throw new KitError('ENCODE_FAILED', `A ${field} of type ${typeof value} has no JSON form.`);
  return Buffer.from(text);
}

function accepted(result: StandardSchemaV1.Result<unknown>, { field }: CodecContext): unknown {
  if (!result.issues) return result.value;
  const issues = Array.from({ length: Math.min(result.issues.length, keptIssues) }, (_, index) => {
    const issue = result.issues[index] as StandardSchemaV1.Issue;
    return { path: formatPath(issueKeys(issue)), message: issue.message, reason: issueReason(issue) };
  });
  throw new ValidationError(field, issues, result.issues.length);
}

/** Shorter text has too few parts for its issues to fill the heap. */
const shortestGuarded = 4096;

function readValidated(
  validator: StandardSchemaV1.Props,
  text: string,
  context: CodecContext,
): MaybePromise<unknown> {
  const parsed = parse(text, context);
  const result = text.length < shortestGuarded ? validator.validate(parsed) : undefined;
  if (result && !(result instanceof Promise) && !result.issues) return result.value;
  return validateWithRounding(validator, { parsed }, context, result);
}

/**
 * Where the schema refuses a bigint, it gets a second try with the nearest number in that place alone.
 * `unguarded` is the first try's result, if the text is short.
 */
function validateWithRounding(
  validator: StandardSchemaV1.Props,
  root: { parsed: unknown },
  context: CodecContext,
  unguarded: MaybePromise<StandardSchemaV1.Result<unknown>> | undefined,
): MaybePromise<unknown> {
  const validate = (): MaybePromise<StandardSchemaV1.Result<unknown>> =>
    unguarded
      ? validator.validate(root.parsed)
      : guardingMemory(root.parsed, context.field, () => validator.validate(root.parsed));
  // The first result is dropped before the second try, so that their issues are never held together.
  const first = andThen(unguarded ?? validate(), (result) => {
    let rounded = false;
    for (const issue of result.issues ?? [])
      rounded = roundAt(root, ['parsed', ...issueKeys(issue)]) || rounded;
    return rounded ? tryAgain : accepted(result, context);
  });
  return andThen(first, (value) =>
    value === tryAgain ? andThen(validate(), (second) => accepted(second, context)) : value,
  );
}

const tryAgain = Symbol('try again');

/** Turns the bigints at or under `path` into numbers, and says whether there were any. */
function roundAt(holder: unknown, [key, ...deeper]: readonly PropertyKey[]): boolean {
  if (typeof holder !== 'object' || holder === null || key === undefined || !Object.hasOwn(holder, key))
    return false;
  const item: unknown = Reflect.get(holder, key);
  if (deeper.length > 0) return roundAt(item, deeper);
  if (typeof item === 'bigint') return Reflect.set(holder, key, Number(item));
  if (typeof item !== 'object' || item === null) return false;
  return Object.keys(item).filter((name) => roundAt(item, [name])).length > 0;
}
