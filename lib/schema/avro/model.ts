import avsc from 'avsc';
import { allReferences, type SchemaDefinition } from '../definition.ts';
import { parseKeepingDigits } from '../json-numbers.ts';
import { type Fields, isFields } from '../values.ts';
import { type Logical, logicalTypeOf } from './logical.ts';

interface Common {
  /** The full name of a named type, else the kind: what tells a union's branches apart. */
  readonly name: string;
  readonly aliases: readonly string[];
  readonly logical?: Logical | undefined;
}

export interface AvroField {
  readonly name: string;
  readonly aliases: readonly string[];
  readonly type: AvroType;
  /** In Avro's JSON encoding. Undefined when there is none. */
  readonly default: unknown;
}

export type Primitive = 'null' | 'boolean' | 'int' | 'long' | 'float' | 'double' | 'bytes' | 'string';
export type RecordType = Common & { readonly kind: 'record'; readonly fields: AvroField[] };
export type EnumType = Common & {
  readonly kind: 'enum';
  readonly symbols: string[];
  readonly default?: string;
};
export type UnionType = Common & { readonly kind: 'union'; readonly branches: AvroType[] };

export type AvroType =
  | (Common & { readonly kind: Primitive })
  | (Common & { readonly kind: 'fixed'; readonly size: number })
  | (Common & { readonly kind: 'array' | 'map'; readonly items: AvroType })
  | RecordType
  | EnumType
  | UnionType;

/** The parts of avsc's types that are read here. */
interface Parsed {
  readonly typeName: string;
  readonly name?: string;
  readonly aliases?: string[];
  readonly fields: { name: string; aliases: string[]; type: Parsed }[];
  readonly types: Parsed[];
  readonly itemsType: Parsed;
  readonly valuesType: Parsed;
  readonly symbols: string[];
  readonly size: number;
}

/**
 * avsc checks the schema and resolves its names. It never sees the defaults, because it refuses a long
 * beyond 2^53 and a union's default in any branch but the first, both of which Java accepts.
 */
export function parseAvro(definition: Pick<SchemaDefinition, 'text' | 'references'>): AvroType {
  const documents = new Map<unknown, Fields>();
  const seen = new WeakSet<object>();
  const options = {
    registry: Object.create(null),
    wrapUnions: true,
    noAnonymousTypes: true,
    typeHook(schema: unknown, current: object): avsc.Type | undefined {
      if (!isFields(schema) || seen.has(schema)) return undefined;
      const { fields, type } = schema;
      if (typeof type !== 'string') throw new Error('a schema object needs a "type" that is a name');
      if (!kinds.has(type)) return forSchema(type, current);
      const bare = Array.isArray(fields) ? fields.map((field) => ({ ...field, default: undefined })) : fields;
      const copy = { ...schema, fields: bare };
      seen.add(copy);
      const parsed = forSchema(copy, current);
      documents.set(parsed, schema);
      return parsed;
    },
  };
  for (const reference of allReferences(definition))
    forSchema(parseKeepingDigits(reference.definition.text), options);
  const root = forSchema(parseKeepingDigits(definition.text), options);
  return convert(root as unknown as Parsed, documents, new Map());
}

const kinds = new Set(
  'null boolean int long float double bytes string record error enum fixed array map'.split(' '),
);

function forSchema(schema: unknown, options: object): avsc.Type {
  return avsc.Type.forSchema(schema as avsc.Schema, options);
}

function convert(parsed: Parsed, documents: Map<unknown, Fields>, done: Map<Parsed, AvroType>): AvroType {
  const known = done.get(parsed);
  if (known) return known;
  const document = documents.get(parsed) ?? {};
  const kind = parsed.typeName;
  const named = ['record', 'error', 'enum', 'fixed'].includes(kind);
  const common = { name: (named && parsed.name) || kind, aliases: parsed.aliases ?? [] };
  const child = (type: Parsed): AvroType => convert(type, documents, done);

  switch (kind) {
    case 'record':
    case 'error': {
      const record: RecordType = { ...common, kind: 'record', fields: [] };
      done.set(parsed, record);
      parsed.fields.forEach(({ name, aliases, type }, index) => {
        record.fields.push({
          name,
          aliases,
          type: child(type),
          default: (document.fields as Fields[])[index]?.default,
        });
      });
      return record;
    }
    case 'enum':
      return { ...common, kind, symbols: parsed.symbols, default: document.default as string | undefined };
    case 'array':
      return { ...common, kind, items: child(parsed.itemsType) };
    case 'map':
      return { ...common, kind, items: child(parsed.valuesType) };
    case 'fixed':
      return { ...common, kind, size: parsed.size, logical: logicalTypeOf(document) };
    case 'union:wrapped':
      return { name: 'union', aliases: [], kind: 'union', branches: parsed.types.map(child) };
    default:
      return { ...common, kind: kind as Primitive, logical: logicalTypeOf(document) };
  }
}

export function shortName(name: string): string {
  return name.slice(name.lastIndexOf('.') + 1);
}

/** Whether a union's values are wrapped in an object that names the branch: so with two or more besides null. */
export function isWrapped(union: UnionType): boolean {
  return union.branches.filter((branch) => branch.kind !== 'null').length > 1;
}
