import { inspect } from 'node:util';
import { deadlineIn } from '../../lib/runtime/deadline.ts';

export const context = (more = {}): any => ({
  topic: 'orders',
  field: 'value',
  deadline: deadlineIn(30_000),
  ...more,
});

/** The context of a value that an event source mapping has handled. */
export const mapped = (dataFormat: string, schemaId: string) =>
  context({ schemaMetadata: { dataFormat, schemaId } });

export const hex = (text: string) => Buffer.from(text.replaceAll(' ', ''), 'hex');

export const record = (fields: object[], name = 'Order'): any => ({ type: 'record', name, fields });

export const roundTrip = (codec, value) => codec.decode(codec.encode(value, context()), context());

export const fromJson = (codec, text: string) => codec.decode(codec.encodeJson(text, context()), context());

/** What `work` throws or rejects with. */
export async function failure(work: () => unknown): Promise<any> {
  try {
    await work();
  } catch (error) {
    return error;
  }
  throw new Error('It did not fail.');
}

/** All that a logger could print of an error. */
export const printed = (error: unknown) => inspect(error, { depth: 10 });
