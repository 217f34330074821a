import { configError } from '../../errors.ts';
import type { Deadline } from '../../runtime/deadline.ts';
import { defineService, perEnvironment, type Service } from '../../runtime/environment.ts';
import type {
  RegisteredSchema,
  RegistryKind,
  SchemaDefinition,
  SchemaRegistry,
  SchemaStore,
} from '../definition.ts';
import { createLookup, NotRegistered } from './lookups.ts';

export interface RegistryOptions {
  /** Register a schema when it is first written with. Default: false; `msk-kit schemas push` does it. */
  readonly autoRegister?: boolean;
  /** The longest wait for one schema, in milliseconds. Default: 5000. */
  readonly timeoutMs?: number;
}

/** A simulation's stand-in for every registry of a kind. */
export const schemaStoreService: Service<(kind: RegistryKind) => SchemaStore> = defineService('schemaStore');

type Cached = Pick<SchemaRegistry, 'kind' | 'schemaById' | 'schemaToWrite' | 'store'>;

/** The caching half of a registry, the same for every kind. */
export function cachedRegistry(
  kind: RegistryKind,
  options: RegistryOptions,
  createStore: () => SchemaStore,
): Cached {
  const { autoRegister = false, timeoutMs = 5000 } = options;
  if (typeof autoRegister !== 'boolean') throw configError('autoRegister must be true or false.');
  checkPositive('timeoutMs', timeoutMs);
  const state = perEnvironment(() => ({
    store: schemaStoreService.substitute()?.(kind) ?? createStore(),
    lookup: createLookup<RegisteredSchema>(timeoutMs),
  }));
  const numbers = new WeakMap<SchemaDefinition, number>();
  let count = 0;

  async function toWrite(
    subject: string,
    definition: SchemaDefinition | undefined,
    deadline: Deadline,
  ): Promise<RegisteredSchema> {
    const { store } = state();
    if (!definition) {
      const latest = await store.latest(subject, deadline);
      if (latest) return latest;
      throw new NotRegistered(
        `The registry has no subject "${subject}", and a protobufjs Type has no text to register. Give protobuf() the .proto text, and run msk-kit schemas push.`,
      );
    }
    const id =
      (await store.find(subject, definition, deadline)) ??
      (autoRegister ? await store.register(subject, definition, deadline) : undefined);
    if (id !== undefined) return { ...definition, id };
    throw new NotRegistered(
      `The topic's schema is not registered under "${subject}". Run msk-kit schemas push, or set autoRegister on the registry.`,
    );
  }

  return {
    kind,
    store: () => state().store,
    schemaById(id, deadline) {
      const { store, lookup } = state();
      return lookup(id, deadline, (bounded) => store.fetch(id, bounded));
    },
    schemaToWrite(subject, definition, deadline) {
      if (definition && !numbers.has(definition)) numbers.set(definition, ++count);
      // No id has a space, so the two kinds of key cannot meet.
      const key = `${definition ? numbers.get(definition) : 'latest'} ${subject}`;
      return state().lookup(key, deadline, (bounded) => toWrite(subject, definition, bounded));
    },
  };
}

export function checkPositive(option: string, value: number): void {
  if (!(Number.isSafeInteger(value) && value > 0))
    throw configError(`${option} is ${value}; give a whole number above 0.`);
}
