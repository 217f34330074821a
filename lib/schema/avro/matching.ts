import { type AvroField, type AvroType, type RecordType, shortName, type UnionType } from './model.ts';

const promotions: Readonly<Record<string, readonly string[]>> = {
  int: ['long', 'float', 'double'],
  long: ['float', 'double'],
  float: ['double'],
  string: ['bytes'],
  bytes: ['string'],
};

/** Whether `reader` takes `writer`'s values by the specification's rules, looking at neither's contents. */
export function matches(writer: AvroType, reader: AvroType): boolean {
  if (!sameMeaning(writer, reader)) return false;
  if (writer.kind !== reader.kind) return promotions[writer.kind]?.includes(reader.kind) ?? false;
  if (writer.kind === 'fixed' && reader.kind === 'fixed' && writer.size !== reader.size) return false;
  return [reader.name, ...reader.aliases].some((name) => shortName(name) === shortName(writer.name));
}

// Reading cents as thousandths, or microseconds as milliseconds, would give a wrong value without a sign.
function sameMeaning({ logical: written }: AvroType, { logical: read }: AvroType): boolean {
  return !written || !read || written.meaning === read.meaning;
}

/** The branch for a writer's type: one with the same name, then one of the same kind, then a promotion. */
export function branchFor(writer: AvroType, { branches }: UnionType): AvroType | undefined {
  const candidates = branches.filter((branch) => matches(writer, branch));
  return (
    candidates.find(({ name }) => name === writer.name) ??
    candidates.find(({ kind }) => kind === writer.kind) ??
    candidates[0]
  );
}

/** The writer's field that fills a reader's field, by name and then by alias. */
export function sourceOf(field: AvroField, writer: RecordType, reader: RecordType): AvroField | undefined {
  return (
    writer.fields.find(({ name }) => name === field.name) ??
    writer.fields.find(
      ({ name }) => field.aliases.includes(name) && !reader.fields.some((own) => own.name === name),
    )
  );
}

export function mismatchText(writer: AvroType, reader: AvroType): string {
  return `${describe(writer)} cannot be read as ${describe(reader)}`;
}

function describe(type: AvroType): string {
  if (type.kind === 'union') return `one of ${type.branches.map(describe).join(', ')}`;
  return type.logical?.meaning ?? (type.kind === 'fixed' ? `${type.name} of ${type.size} bytes` : type.name);
}
