import { Ajv, type ErrorObject, type ValidateFunction } from 'ajv';
import { Ajv2019 } from 'ajv/dist/2019.js';
import { Ajv2020 } from 'ajv/dist/2020.js';
import formats from 'ajv-formats';
import { formatPath, type ValidationIssue } from '../../topic/validation.ts';
import { allReferences, type SchemaDefinition } from '../definition.ts';
import { type Fields, isFields, scaledInteger } from '../values.ts';

/** Compiles a schema by the draft that its `$schema` names. Default: draft 7. */
export function compileValidator(definition: SchemaDefinition): ValidateFunction {
  const draft = draftOf(JSON.parse(definition.text));
  const Draft = draft === '2020' ? Ajv2020 : draft === '2019' ? Ajv2019 : Ajv;
  // Schemas from Java carry keywords of their own, which the specification says to ignore.
  const ajv = new Draft({ strict: false, logger: false, ownProperties: true });
  formats.default(ajv);
  ajv.removeKeyword('multipleOf');
  ajv.addKeyword({
    keyword: 'multipleOf',
    type: 'number',
    schemaType: 'number',
    validate: isMultiple,
    errors: false,
  });
  for (const reference of allReferences(definition))
    ajv.addSchema(modernized(reference.definition.text), reference.name);
  return ajv.compile(modernized(definition.text));
}

/** In decimal, as the specification has it. Ajv divides doubles, by which 19.99 is no multiple of 0.01. */
function isMultiple(step: number, value: number): boolean {
  const [whole, part] = [value, step].map((number) => scaledInteger(String(number), 340));
  return whole !== undefined && !!part && whole % part === 0n;
}

function draftOf(schema: unknown): string {
  const uri = isFields(schema) ? schema.$schema : undefined;
  if (uri === undefined || /json-schema\.org\/schema#?$/.test(String(uri))) return '07';
  const draft = /json-schema\.org\/draft(?:-(0[467])|\/(2019)-09|\/(2020)-12)\/schema#?$/.exec(String(uri));
  if (!draft) throw new Error('its $schema is none of drafts 4, 6, 7, 2019-09 and 2020-12');
  return draft[1] ?? draft[2] ?? (draft[3] as string);
}

/** The schema in the terms that Ajv knows, which start at draft 7. Glue's schemas are often draft 4. */
export function modernized(text: string): Fields | boolean {
  const parsed: unknown = JSON.parse(text);
  if (typeof parsed === 'boolean') return parsed;
  if (!isFields(parsed)) throw new Error('a JSON Schema is an object');
  if (draftOf(parsed) === '04') upgrade(parsed);
  // `$async` is Ajv's own keyword, and would make every value seem valid.
  const { $schema: _draft, $async: _async, ...schema } = parsed;
  return schema;
}

const holdsSchemasByName = ['properties', 'patternProperties', 'definitions', 'dependencies'];
const holdsSchemas = ['items', 'additionalItems', 'additionalProperties', 'not', 'allOf', 'anyOf', 'oneOf'];

function upgrade(schema: unknown): void {
  if (!isFields(schema)) return;
  if (typeof schema.id === 'string') schema.$id = schema.id;
  delete schema.id;
  for (const [exclusive, bound] of [
    ['exclusiveMinimum', 'minimum'],
    ['exclusiveMaximum', 'maximum'],
  ] as const) {
    if (schema[exclusive] === true) schema[exclusive] = schema[bound];
    else if (schema[exclusive] === false) delete schema[exclusive];
  }
  for (const keyword of holdsSchemasByName) Object.values(schema[keyword] ?? {}).forEach(upgrade);
  for (const keyword of holdsSchemas) [schema[keyword]].flat().forEach(upgrade);
}

export function toIssue({ instancePath, params, message }: ErrorObject): ValidationIssue {
  const keys = instancePath
    .split('/')
    .slice(1)
    .map((step) => (/^\d+$/.test(step) ? Number(step) : step.replaceAll('~1', '/').replaceAll('~0', '~')));
  const property: string | undefined =
    params.missingProperty ?? params.additionalProperty ?? params.unevaluatedProperty;
  return {
    path: formatPath(property === undefined ? keys : [...keys, property]),
    message: message ?? 'is not valid',
  };
}
