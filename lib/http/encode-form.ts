import { isKitError } from '../errors.ts';
import { addTraceHeaders } from '../producer/trace-headers.ts';
import type { OutgoingRecord } from '../producer/writer.ts';
import { type Deadline, within } from '../runtime/deadline.ts';
import type { Codec, CodecContext, MaybePromise } from '../topic/codec.ts';
import { eventIdHeader } from '../topic/event-id.ts';
import type { RawHeader } from '../topic/record.ts';
import type { Topic } from '../topic/topic.ts';
import type { ValidationError } from '../topic/validation.ts';
import type { RecordForm } from './record-form.ts';
import { Refusal } from './refusal.ts';

/** Turns the JSON text of a key or value into checked bytes. */
export type FieldEncoder = (codec: Codec, text: string, context: CodecContext) => MaybePromise<Buffer>;

export interface EncodeTarget {
  readonly topic: Topic;
  /** The topic's name on the cluster. */
  readonly name: string;
  readonly deadline: Deadline;
  /** From `traceHeaders`. Default: none. */
  readonly trace?: readonly RawHeader[];
  /** Default: the codec's own `encodeJson`. */
  readonly encodeField?: FieldEncoder | undefined;
}

const byCodec: FieldEncoder = (codec, text, context) => codec.encodeJson(text, context);

/** Checks a record against its topic and encodes it, with `id` in its header. Rejects with a `Refusal`. */
export async function encodeRecordForm(
  form: RecordForm,
  id: string,
  target: EncodeTarget,
): Promise<OutgoingRecord> {
  const { name, partitions } = target.topic;
  if (form.partition !== undefined && partitions !== undefined && form.partition >= partitions) {
    throw new Refusal(`Topic "${name}" has partitions 0 to ${partitions - 1}.`, { field: 'partition' });
  }
  const headers = [...form.headers];
  addTraceHeaders(headers, target.trace ?? []);
  headers.push({ name: eventIdHeader, value: Buffer.from(id) });
  return {
    topic: target.name,
    key: await encodeField('key', form.key && withPlainEscapes(form.key), target),
    value: await encodeField('value', form.value, target),
    headers,
    partition: form.partition,
    timestamp: form.timestamp ?? Date.now(),
  };
}

const escapeSequence = /\\ud[89ab]..\\ud[c-f]..|\\u....|\\./gi;

/** Clients differ in what they escape, and a key's bytes choose its partition. This escapes as `JSON.stringify` does. */
function withPlainEscapes(json: string): string {
  return json.replace(escapeSequence, (escaped) => JSON.stringify(JSON.parse(`"${escaped}"`)).slice(1, -1));
}

async function encodeField(
  field: 'key' | 'value',
  text: string | null,
  target: EncodeTarget,
): Promise<Buffer | null> {
  if (text === null) return null;
  const { topic, name, deadline, encodeField: encode = byCodec } = target;
  try {
    const bytes = encode(topic[field], text, { topic: name, field, deadline });
    if (!(bytes instanceof Promise)) return bytes;
    bytes.catch(() => {}); // It may reject after the deadline.
    return await within(deadline, `encoding the ${field}`, () => bytes);
  } catch (cause) {
    // Only the kit's own messages are known to hold no payload.
    if (!isKitError(cause)) throw new Refusal(`The topic's codec refused the ${field}.`, { field, cause });
    const path = (cause as Partial<ValidationError>).issues?.[0]?.path.slice(0, 100);
    const clientsFault = ['VALIDATION_FAILED', 'ENCODE_FAILED', 'DECODE_FAILED'].includes(cause.code);
    throw new Refusal(cause.message, {
      status: clientsFault ? 400 : 503,
      field: path ? `${field}${path.startsWith('[') ? '' : '.'}${path}` : field,
      cause,
    });
  }
}
