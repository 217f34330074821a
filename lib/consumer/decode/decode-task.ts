import { messageOf } from '../../errors.ts';
import { type Deadline, within } from '../../runtime/deadline.ts';
import { addMetric } from '../../runtime/telemetry.ts';
import type { MaybePromise } from '../../topic/codec.ts';
import { eventSetOf } from '../../topic/events.ts';
import { blamesNoRecord, hasCode, PermanentError } from '../errors.ts';
import { idInHeader } from '../event/identity.ts';
import type { WireRecord } from '../event/wire.ts';
import type { Invocation } from '../invocation.ts';
import type { AnyConsumerOptions } from '../options.ts';
import { failed, handled, stalled, type Task } from '../task.ts';
import type { ConsumedRecord } from '../types.ts';
import { type Codecs, decodeFields } from './decode.ts';
import { decodeNamed, type EventOptions } from './decode-event.ts';

/** Gives a promise only if a codec has to wait. Throws whatever the codec throws. */
export function decodeRecord(
  wire: WireRecord,
  topic: Codecs,
  deadline: Deadline,
  options: EventOptions = {},
): MaybePromise<ConsumedRecord> {
  const isNamed = options.eventName !== undefined || eventSetOf(topic);
  const decoded = isNamed ? decodeNamed(wire, topic, deadline, options) : decodeFields(wire, topic, deadline);
  if (!(decoded instanceof Promise)) return decoded;
  decoded.catch(() => {}); // It may reject after the deadline.
  return within(deadline, 'decoding a record', () => decoded);
}

/** Gives the task its record, or else a verdict. It returns a promise only if a codec has to wait, and never throws. */
export function decodeTask({ consumer, timing }: Invocation, task: Task): Promise<void> | undefined {
  if (task.record || task.verdict) return undefined;
  const { options } = consumer;
  const { eventId } = options;
  try {
    if (typeof eventId === 'string') task.eventId = idInHeader(task.wire, eventId);
    const decoded = decodeRecord(task.wire, task.binding.topic, timing.handlers, options);
    if (decoded instanceof Promise)
      return decoded
        .then((record) => accept(task, record, eventId))
        .catch((error) => refuse(task, error, options));
    accept(task, decoded, eventId);
  } catch (error) {
    refuse(task, error, options);
  }
  return undefined;
}

function accept(task: Task, record: ConsumedRecord, eventId: AnyConsumerOptions['eventId']): void {
  if (typeof eventId === 'function') task.eventId = idFrom(eventId, record);
  task.record = task.eventId === undefined ? record : Object.assign(record, { id: task.eventId });
}

function refuse(task: Task, error: unknown, { unknownEvents }: AnyConsumerOptions): void {
  if (unknownEvents === 'ignore' && hasCode(error, 'UNKNOWN_EVENT')) {
    addMetric('RecordsIgnored');
    task.verdict = handled;
    return;
  }
  task.attempts = 1;
  task.verdict = blamesNoRecord(error) ? stalled(error) : failed(error, true);
}

function idFrom(read: (record: ConsumedRecord) => unknown, record: ConsumedRecord): string | undefined {
  let id: unknown;
  try {
    id = read(record);
  } catch (cause) {
    throw new PermanentError(`The eventId function threw: ${messageOf(cause)}`, { cause });
  }
  if (id === undefined || id === null || id === '') return undefined;
  if (typeof id === 'string' || typeof id === 'bigint' || Number.isSafeInteger(id)) return String(id);
  // As text, every object or promise would be the same id, and dedupe would drop all but the first.
  throw new PermanentError(`The eventId function gave a value of type ${typeof id}. Return a string.`);
}
