import { KitError } from '../../errors.ts';
import type { Deadline } from '../../runtime/deadline.ts';
import {
  isUuid,
  type RegisteredSchema,
  type SchemaDefinition,
  type SchemaFormat,
  type SchemaReference,
  type SchemaStore,
} from '../definition.ts';
import type { Fields } from '../values.ts';
import type { Reply, Requester } from './confluent-http.ts';
import { unavailable, unknownId } from './lookups.ts';

const noSuchSubject = 40401;
const noSuchVersion = 40402;
const noSuchSchema = 40403;
const invalidSchema = 42201;
const deepestReference = 50;

interface Link {
  readonly name: string;
  readonly subject: string;
  readonly version: number;
}

/** A reference is registered under its own name, as Confluent's Protobuf serializer does. */
export function createConfluentStore(request: Requester): SchemaStore {
  const subjectPath = (subject: string): string => `/subjects/${encodeURIComponent(subject)}`;
  const referenced = new Map<string, SchemaDefinition>();

  async function definitionIn(body: Fields, deadline: Deadline, depth = 0): Promise<SchemaDefinition> {
    if (typeof body.schema !== 'string')
      throw unavailable("The registry's answer holds no schema. Check its url.");
    if (depth > deepestReference)
      throw new KitError('SCHEMA_INCOMPATIBLE', "The schema's references form a cycle.");
    const references: SchemaReference[] = [];
    for (const { name, subject, version } of (body.references ?? []) as Link[]) {
      // Records outlive a soft delete of the schemas they were written with.
      const path = `${subjectPath(subject)}/versions/${Number(version)}?deleted=true`;
      let definition = referenced.get(path);
      if (!definition) {
        const reply = await request(path, undefined, deadline);
        if (isAbsent(reply)) {
          throw new KitError(
            'SCHEMA_NOT_FOUND',
            `The schema needs version ${version} of "${subject}", which was deleted from the registry.`,
          );
        }
        definition = await definitionIn(accepted(reply), deadline, depth + 1);
        referenced.set(path, definition);
      }
      references.push({ name, definition });
    }
    return { format: (body.schemaType ?? 'AVRO') as SchemaFormat, text: body.schema, references };
  }

  /** The request that describes a definition; undefined if `versionOf` lacks one of its references. */
  async function describe(
    { format, text, references }: SchemaDefinition,
    versionOf: (reference: SchemaReference) => Promise<Fields | undefined>,
  ): Promise<object | undefined> {
    const links: Link[] = [];
    for (const reference of references) {
      const found = await versionOf(reference);
      if (!found) return undefined;
      links.push({ name: reference.name, subject: reference.name, version: Number(found.version) });
    }
    return {
      schema: text,
      ...(format !== 'AVRO' && { schemaType: format }),
      ...(links.length > 0 && { references: links }),
    };
  }

  const describeRegistered = (
    definition: SchemaDefinition,
    deadline: Deadline,
  ): Promise<object | undefined> =>
    describe(definition, ({ name, definition: inner }) => lookUp(name, inner, deadline));

  async function lookUp(
    subject: string,
    definition: SchemaDefinition,
    deadline: Deadline,
  ): Promise<Fields | undefined> {
    const body = await describeRegistered(definition, deadline);
    if (!body) return undefined;
    // The plain form finds what was registered as it is; the normalized one, what differs only in layout.
    for (const query of ['', '?normalize=true']) {
      const reply = await request(subjectPath(subject) + query, body, deadline);
      if (reply.body.error_code === noSuchSubject) return undefined;
      if (reply.body.error_code !== noSuchSchema) return accepted(reply);
    }
    return undefined;
  }

  /** Tells an older registry, which has no GUIDs, from a wrong url. No schema has the id 0. */
  async function answersIds(deadline: Deadline): Promise<boolean> {
    return (await request('/schemas/ids/0', undefined, deadline)).body.error_code === noSuchSchema;
  }

  const store: SchemaStore = {
    async fetch(id, deadline): Promise<RegisteredSchema> {
      if (!isUuid(id) && !(/^\d{1,10}$/.test(id) && Number(id) < 2 ** 31))
        throw unknownId(id.slice(0, 40), 'The registry');
      const reply = await request(`/schemas/${isUuid(id) ? 'guids' : 'ids'}/${id}`, undefined, deadline);
      // Any other 404 comes from a wrong url, which is not the record's fault.
      const lacksGuids = isUuid(id) && reply.body.error_code === 404 && (await answersIds(deadline));
      if (reply.body.error_code === noSuchSchema || lacksGuids) throw unknownId(id, 'The registry');
      return { ...(await definitionIn(accepted(reply), deadline)), id };
    },

    async find(subject, definition, deadline) {
      const found = await lookUp(subject, definition, deadline);
      return found && idIn(found);
    },

    async latest(subject, deadline) {
      const reply = await request(`${subjectPath(subject)}/versions/latest`, undefined, deadline);
      if (isAbsent(reply)) return undefined;
      return { ...(await definitionIn(accepted(reply), deadline)), id: idIn(reply.body) };
    },

    async register(subject, definition, deadline) {
      const body = await describe(definition, async ({ name, definition: inner }) => {
        const found = await lookUp(name, inner, deadline);
        if (found) return found;
        await store.register(name, inner, deadline);
        return lookUp(name, inner, deadline);
      });
      if (!body)
        throw unavailable(`The registry does not yet show a reference of "${subject}" that it has accepted.`);
      const reply = await request(`${subjectPath(subject)}/versions`, body, deadline);
      if (reply.status === 409 || reply.body.error_code === invalidSchema) {
        throw new KitError(
          'SCHEMA_INCOMPATIBLE',
          `The registry refused the schema for "${subject}": ${messageIn(reply)}`,
        );
      }
      return idIn(accepted(reply));
    },

    async check(subject, definition, compare, deadline) {
      if (await lookUp(subject, definition, deadline)) return { status: 'registered', problems: [] };
      for (const { name, definition: inner } of definition.references) {
        const { status, problems } = await store.check(name, inner, compare, deadline);
        if (status === 'incompatible')
          return { status, problems: problems.map((problem) => `${name}: ${problem}`) };
      }
      const latest = await store.latest(subject, deadline);
      if (!latest) return { status: 'new', problems: [] };
      const body = await describeRegistered(definition, deadline);
      if (!body)
        return {
          status: 'unchecked',
          problems: ['the registry can judge it only once its references are registered'],
        };
      const reply = await request(
        `/compatibility${subjectPath(subject)}/versions?verbose=true`,
        body,
        deadline,
      );
      if (reply.body.error_code === invalidSchema)
        return { status: 'incompatible', problems: [messageIn(reply)] };
      const { is_compatible: compatible, messages } = accepted(reply);
      if (compatible === true) return { status: 'compatible', problems: [] };
      return {
        status: 'incompatible',
        problems: Array.isArray(messages) ? messages.map((text) => String(text).slice(0, 500)) : [],
      };
    },
  };
  return store;
}

function isAbsent({ body }: Reply): boolean {
  return body.error_code === noSuchSubject || body.error_code === noSuchVersion;
}

function accepted(reply: Reply): Fields {
  if (reply.status === 200) return reply.body;
  throw unavailable(`The schema registry answered HTTP ${reply.status}: ${messageIn(reply)}`);
}

function messageIn({ body }: Reply): string {
  return `${String(body.message).slice(0, 500)} (error ${body.error_code}).`;
}

function idIn({ id }: Fields): string {
  if (Number.isInteger(id)) return String(id);
  throw unavailable("The registry's answer holds no schema id. Check its url.");
}
