/** Which way a value goes: to a handler, or from a producer. */
type Way = 'out' | 'in';

type Long<W> = W extends 'out' ? bigint : bigint | number;
type Bytes<W> = W extends 'out' ? Buffer : Uint8Array;

interface Primitives<W> {
  null: null;
  boolean: boolean;
  int: number;
  long: Long<W>;
  float: number;
  double: number;
  bytes: Bytes<W>;
  fixed: Bytes<W>;
  string: string;
}

interface Logicals<W> {
  decimal: W extends 'out' ? string : string | number | bigint;
  uuid: string;
  date: W extends 'out' ? string : string | Date;
  'timestamp-millis': W extends 'out' ? Date : Date | string | Long<W>;
  'timestamp-micros': W extends 'out' ? bigint : Date | string | Long<W>;
  'timestamp-nanos': W extends 'out' ? bigint : Date | string | Long<W>;
}

type Short<Name> = Name extends `${string}.${infer Rest}` ? Short<Rest> : Name;

/** Every named type that a schema defines. */
type Named<S> = S extends readonly unknown[]
  ? Named<S[number]>
  : S extends { fields: readonly { type: unknown }[] }
    ? S | Named<S['fields'][number]['type']>
    : S extends { items: infer Item } | { values: infer Item }
      ? Named<Item>
      : S extends { name: string }
        ? S
        : never;

type Lookup<Name, All> = All extends { name: infer Own }
  ? Short<Own> extends Short<Name>
    ? All
    : never
  : never;

type Flat<T> = { -readonly [Key in keyof T]: T[Key] } & {};

type MayLack = { default: unknown } | { type: readonly ['null', ...unknown[]] };

type Fields<F extends { name: string; type: unknown }, W, All> = W extends 'out'
  ? { [Field in F as Field['name']]: Value<Field['type'], W, All> }
  : Flat<
      { [Field in Exclude<F, MayLack> as Field['name']]: Value<Field['type'], W, All> } & {
        [Field in Extract<F, MayLack> as Field['name']]?: Value<Field['type'], W, All>;
      }
    >;

type Wrapped<Branch, W, All> = Branch extends 'null'
  ? null
  : Record<
      Branch extends keyof Primitives<W>
        ? Branch
        : Branch extends { name: string } | string
          ? string
          : Branch extends { type: infer Kind extends string }
            ? Kind
            : string,
      Value<Branch, W, All>
    >;

type Union<Branches extends readonly unknown[], W, All> = Branches extends
  | readonly [unknown]
  | readonly ['null', unknown]
  | readonly [unknown, 'null']
  ? Value<Branches[number], W, All>
  : Wrapped<Branches[number], W, All> | (W extends 'in' ? Value<Branches[number], W, All> : never);

type Value<S, W, All> = S extends keyof Primitives<W>
  ? Primitives<W>[S]
  : S extends string
    ? [Lookup<S, All>] extends [never]
      ? unknown
      : Value<Lookup<S, All>, W, All>
    : S extends readonly unknown[]
      ? Union<S, W, All>
      : S extends { logicalType: infer Name extends keyof Logicals<W> }
        ? Logicals<W>[Name]
        : S extends { fields: readonly (infer F extends { name: string; type: unknown })[] }
          ? Fields<F, W, All>
          : S extends { symbols: readonly (infer Item)[] }
            ? Item
            : S extends { items: infer Item }
              ? W extends 'out'
                ? Value<Item, W, All>[]
                : readonly Value<Item, W, All>[]
              : S extends { values: infer Item }
                ? { [key: string]: Value<Item, W, All> }
                : S extends { type: infer Kind }
                  ? Value<Kind, W, All>
                  : unknown;

/** `unknown` for a schema whose words are not known when compiling, such as one imported from JSON. */
type Infer<Schema, W extends Way> = 0 extends 1 & Schema
  ? unknown
  : string extends (Schema extends { type: infer Kind } ? Kind : never)
    ? unknown
    : [Named<Schema>] extends [infer All]
      ? Value<Schema, W, All>
      : never;

/** What a handler gets from a schema written as a literal. */
export type AvroOutput<Schema> = Infer<Schema, 'out'>;

/** What a producer may give for a schema written as a literal. */
export type AvroInput<Schema> = Infer<Schema, 'in'>;
