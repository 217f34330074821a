import { createHash } from 'node:crypto';
import {
  formatUuid,
  type RegisteredSchema,
  type RegistryKind,
  type SchemaDefinition,
  type SchemaStore,
} from '../definition.ts';
import { unknownId } from './lookups.ts';

/** A registry for tests, in which every schema counts as registered. An id depends on the schema's text alone. */
export function createMemorySchemaStore(kind: RegistryKind): SchemaStore {
  const byId = new Map<string, RegisteredSchema>();
  const bySubject = new Map<string, RegisteredSchema>();

  async function register(subject: string, definition: SchemaDefinition): Promise<string> {
    const hash = createHash('sha256').update(JSON.stringify(definition)).digest();
    const id = kind === 'glue' ? formatUuid(hash) : String(hash.readUInt32BE() >>> 1);
    const schema = { ...definition, id };
    byId.set(id, schema);
    bySubject.set(subject, schema);
    return id;
  }

  return {
    async fetch(id) {
      const schema = byId.get(id);
      if (!schema) throw unknownId(id, 'The in-memory registry');
      return schema;
    },
    find: register,
    register,
    latest: async (subject) => bySubject.get(subject),
    check: async () => ({ status: 'registered', problems: [] }),
  };
}
