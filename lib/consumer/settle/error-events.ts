import { letterError } from '../../dead-letter/letter.ts';
import { derivedEventId, eventNameHeader } from '../../topic/event-id.ts';
import { warnOf } from '../errors.ts';
import { WireHeaders } from '../event/wire.ts';
import type { Failure, Invocation } from '../invocation.ts';
import { coordinatesOf, idOf, lastingId, type Task } from '../task.ts';
import { writeFollowUps } from './publish.ts';

/** The value of an `event.error.<name>` event. It has no key, and holds none of the failed record's payload. */
export interface ErrorEvent {
  readonly version: 1;
  readonly eventId: string;
  readonly group: string;
  readonly topic: string;
  readonly partition: number;
  readonly offset: number;
  readonly attempts: number;
  readonly error: { readonly name: string; readonly code?: string | undefined; readonly message: string };
}

const prefix = 'event.error.';

/** They are notices, so a failure to write one is logged and changes no outcome. */
export async function publishErrorEvents(invocation: Invocation): Promise<void> {
  const warn = ({ task }: Failure) => warnOf('Could not publish an error event', coordinatesOf(task));
  await Promise.all(invocation.givenUp.map((failure) => publish(invocation, failure).catch(warn(failure))));
}

async function publish(invocation: Invocation, { task, error: thrown }: Failure): Promise<void> {
  const { options, group } = invocation.consumer;
  const { wire, attempts } = task;
  const header = typeof options.eventName === 'string' ? options.eventName : eventNameHeader;
  const fromHeader = new WireHeaders(wire).get(header);
  // An error event about an error event would go round for ever.
  if (!options.errorEvents || fromHeader?.startsWith(prefix)) return;
  const { name, code, message } = letterError(thrown);
  const place = { group, topic: task.binding.topic.name, partition: wire.partition, offset: wire.offset };
  const value: ErrorEvent = {
    version: 1,
    eventId: idOf(task),
    ...place,
    attempts,
    error: { name, code, message },
  };
  const id = derivedEventId('error-event', group, wire.topic, lastingId(task));
  const headers = { [header]: prefix + (nameFromRecord(invocation, task) ?? fromHeader ?? place.topic) };
  await writeFollowUps(invocation, task, [{ topic: options.errorEvents, records: [{ id, value, headers }] }]);
}

function nameFromRecord({ consumer }: Invocation, { record }: Task): string | undefined {
  try {
    return record && consumer.router.eventNameOf(record);
  } catch {
    // The function that reads the name may be what failed the record.
    return undefined;
  }
}
