import type * as Sdk from '@aws-sdk/client-glue';
import { KitError, messageOf } from '../../errors.ts';
import { type Deadline, deadlineError, pause, remainingMs, within } from '../../runtime/deadline.ts';
import { isUuid, type RegisteredSchema, type SchemaFormat, type SchemaStore } from '../definition.ts';
import { unavailable, unknownId } from './lookups.ts';

export const glueRules = [
  'NONE',
  'DISABLED',
  'BACKWARD',
  'BACKWARD_ALL',
  'FORWARD',
  'FORWARD_ALL',
  'FULL',
  'FULL_ALL',
] as const;

export type GlueCompatibility = (typeof glueRules)[number];

interface GlueSettings {
  readonly registryName: string;
  readonly compatibility: GlueCompatibility;
  readonly region: string | undefined;
}

type Action =
  'GetSchemaVersion' | 'GetSchemaByDefinition' | 'GetSchema' | 'CreateSchema' | 'RegisterSchemaVersion';

type Input<A extends Action> = ConstructorParameters<(typeof Sdk)[`${A}Command`]>[0];

/** The fields that are read from any of the answers. */
type Answer = Partial<Sdk.GetSchemaVersionResponse & Sdk.GetSchemaResponse & Sdk.CreateSchemaResponse>;

type Send = (action: Action, input: unknown, abortSignal: AbortSignal) => Promise<Answer>;

async function connect(region: string | undefined): Promise<Send> {
  try {
    // Inside `try`, a bundler lets the import fail at run time, so users of other registries need not install it.
    const {
      GlueClient,
      GetSchemaVersionCommand,
      GetSchemaByDefinitionCommand,
      GetSchemaCommand,
      CreateSchemaCommand,
      RegisterSchemaVersionCommand,
    } = await import('@aws-sdk/client-glue');
    const commands = {
      GetSchemaVersionCommand,
      GetSchemaByDefinitionCommand,
      GetSchemaCommand,
      CreateSchemaCommand,
      RegisterSchemaVersionCommand,
    };
    // Calls are rare, and a socket kept across a Lambda freeze may be dead.
    const agent = { keepAlive: false };
    const client = new GlueClient({
      region,
      maxAttempts: 2,
      requestHandler: { httpAgent: agent, httpsAgent: agent },
    });
    return (action, input, abortSignal) => {
      const Command = commands[`${action}Command`] as typeof GetSchemaCommand;
      return client.send(new Command(input as Sdk.GetSchemaInput), { abortSignal });
    };
  } catch (cause) {
    throw new KitError(
      'MISSING_DEPENDENCY',
      'glueRegistry() needs the Glue SDK: npm install @aws-sdk/client-glue',
      { cause, retriable: true },
    );
  }
}

export function createGlueStore({ registryName, compatibility, region }: GlueSettings): SchemaStore {
  let connection: Promise<Send> | undefined;
  const schemaId = (subject: string): Sdk.SchemaId => ({ RegistryName: registryName, SchemaName: subject });

  /** Undefined when what was named does not exist or, for CreateSchema, already does. */
  function call<A extends Action>(
    action: A,
    input: Input<A>,
    deadline: Deadline,
  ): Promise<Answer | undefined> {
    return within(deadline, `calling glue:${action}`, async (signal) => {
      connection ??= connect(region);
      const send = await connection;
      try {
        return await send(action, input, signal);
      } catch (error) {
        const absent = action === 'CreateSchema' ? 'AlreadyExistsException' : 'EntityNotFoundException';
        if ((error as Error).name === absent) return undefined;
        throw glueError(error as Error, action, registryName);
      }
    });
  }

  async function version(
    input: Input<'GetSchemaVersion'>,
    deadline: Deadline,
  ): Promise<(RegisteredSchema & { status: string | undefined }) | undefined> {
    const answer = await call('GetSchemaVersion', input, deadline);
    if (!answer) return undefined;
    const { SchemaVersionId: id, SchemaDefinition: text, DataFormat: format, Status: status } = answer;
    if (!id || !text || !format)
      throw unavailable('The answer to glue:GetSchemaVersion holds no schema. Check the Glue endpoint.');
    return { id, text, format: format as SchemaFormat, references: [], status };
  }

  const store: SchemaStore = {
    async fetch(id, deadline) {
      const schema = isUuid(id) ? await version({ SchemaVersionId: id }, deadline) : undefined;
      if (!schema) throw unknownId(id.slice(0, 40), 'Glue');
      return schema;
    },

    async find(subject, { text }, deadline) {
      const answer = await call(
        'GetSchemaByDefinition',
        { SchemaId: schemaId(subject), SchemaDefinition: text },
        deadline,
      );
      return answer?.Status === 'AVAILABLE' ? answer.SchemaVersionId : undefined;
    },

    latest: (subject, deadline) =>
      version({ SchemaId: schemaId(subject), SchemaVersionNumber: { LatestVersion: true } }, deadline),

    async register(subject, { text, format }, deadline) {
      const addVersion = (): Promise<Answer | undefined> =>
        call('RegisterSchemaVersion', { SchemaId: schemaId(subject), SchemaDefinition: text }, deadline);
      const create = {
        RegistryId: { RegistryName: registryName },
        SchemaName: subject,
        DataFormat: format,
        Compatibility: compatibility,
        SchemaDefinition: text,
      };
      // The last call is for when another function has created the schema meanwhile.
      const answer =
        (await addVersion()) ?? (await call('CreateSchema', create, deadline)) ?? (await addVersion());
      const id = answer?.SchemaVersionId;
      if (!id) throw unavailable(`Glue gave no version id for schema "${subject}".`);
      let status: string | undefined = answer.SchemaVersionStatus ?? answer.Status;
      while (status === 'PENDING') {
        await pause(250, deadline);
        if (remainingMs(deadline) === 0) throw deadlineError(deadline, `Glue checked schema "${subject}"`);
        status = (await version({ SchemaVersionId: id }, deadline))?.status;
      }
      if (status === 'AVAILABLE') return id;
      throw new KitError(
        'SCHEMA_INCOMPATIBLE',
        `Glue refused the new version of schema "${subject}" (status ${status}). Run msk-kit schemas check to see why.`,
      );
    },

    // Glue can only judge a version by storing it, so its rule is applied here.
    async check(subject, definition, compare, deadline) {
      const schema = await call('GetSchema', { SchemaId: schemaId(subject) }, deadline);
      if (!schema) return { status: 'new', problems: [] };
      if (await store.find(subject, definition, deadline)) return { status: 'registered', problems: [] };
      const {
        Compatibility: rule = 'NONE',
        DataFormat: format,
        LatestSchemaVersion: last = 1,
        SchemaCheckpoint: first = 1,
      } = schema;
      if (format !== definition.format)
        return { status: 'incompatible', problems: [`the registered schema is ${format}`] };
      if (rule === 'DISABLED')
        return { status: 'incompatible', problems: ['its rule, DISABLED, allows no new version'] };
      const problems: string[] = [];
      for (let number = last; number >= first && rule !== 'NONE'; number--) {
        const earlier = await version(
          { SchemaId: schemaId(subject), SchemaVersionNumber: { VersionNumber: number } },
          deadline,
        );
        if (earlier?.status !== 'AVAILABLE') continue;
        const backward = rule.startsWith('FORWARD') ? [] : compare(definition, earlier);
        const forward = rule.startsWith('BACKWARD') ? [] : compare(earlier, definition);
        problems.push(
          ...backward.map((problem) => `reading version ${number}: ${problem}`),
          ...forward.map((problem) => `read by version ${number}: ${problem}`),
        );
        if (!rule.endsWith('_ALL')) break;
      }
      return { status: problems.length > 0 ? 'incompatible' : 'compatible', problems };
    },
  };
  return store;
}

function glueError(error: Error, action: Action, registryName: string): KitError {
  if (
    error.name === 'InvalidInputException' &&
    (action === 'CreateSchema' || action === 'RegisterSchemaVersion')
  ) {
    return new KitError('SCHEMA_INCOMPATIBLE', `Glue refused the schema: ${error.message}`, { cause: error });
  }
  const fixes: Readonly<Record<string, string>> = {
    AccessDeniedException: `Allow glue:${action} on ${action === 'GetSchemaVersion' ? '"*"' : `registry/${registryName} and schema/${registryName}/*`}.`,
    EntityNotFoundException: `Create the registry "${registryName}" first.`,
  };
  const fix = fixes[error.name] ?? 'Check the credentials, the region, and the route or endpoint to Glue.';
  return unavailable(
    `glue:${action} failed with ${error.name}: ${messageOf(error).replace(/\.$/, '')}. ${fix}`,
    error,
  );
}
