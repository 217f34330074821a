import protobuf from 'protobufjs';
import { configError } from '../../errors.ts';
import { allReferences, type SchemaDefinition, type SchemaReference } from '../definition.ts';
import { explaining, readSource, type SchemaText, type Source } from '../source.ts';

/** Finds an imported file by its import path. */
export type Imports = (path: string) => SchemaText | undefined;

/** Registries know these files too, so they are never references. */
function isBuiltIn(path: string): boolean {
  return path.startsWith('google/protobuf/') || path === 'confluent/meta.proto';
}

// Without this import a file has no types to lose, only custom options, which do not affect the encoding.
const optionsOnly = new Set(['google/protobuf/descriptor.proto', 'confluent/meta.proto']);

/** A .proto file and the files it imports, as a registry stores them. */
export function protobufDefinition(
  { label, text }: Source,
  imports: Imports,
  chain: string[] = [],
): SchemaDefinition {
  const paths = explaining(label, () => protobuf.parse(text, new protobuf.Root()).imports ?? []);
  const references = paths
    .filter((path) => !isBuiltIn(path))
    .map((path): SchemaReference => {
      if (chain.includes(path)) throw configError(`Cannot use ${label}: ${path} imports itself.`);
      const source = imports(path);
      if (source === undefined) {
        throw configError(
          `Cannot use ${label}: it imports ${path}. Give that file in the imports option, under that path.`,
        );
      }
      return {
        name: path,
        definition: protobufDefinition(readSource(source, path), imports, [...chain, path]),
      };
    });
  return { format: 'PROTOBUF', text, references };
}

export function loadRoot(definition: SchemaDefinition, keepCase = false): protobuf.Root {
  const root = new protobuf.Root();
  const builtIn = new Set<string>();
  for (const { text } of [
    ...allReferences(definition).map((reference) => reference.definition),
    definition,
  ]) {
    const { imports = [] } = protobuf.parse(text, root, { keepCase });
    for (const path of imports.filter(isBuiltIn)) builtIn.add(path);
  }
  for (const path of builtIn) {
    const known = protobuf.common.get(path);
    if (known?.nested) root.addJSON(known.nested);
    else if (!optionsOnly.has(path))
      throw new Error(`${path} is not one of the well-known types that are built in`);
  }
  root.deferred = root.deferred.filter((field) => !/google\.protobuf\.\w+Options$/.test(field.extend ?? ''));
  root.resolveAll();
  return root;
}
