import { letterError } from '../dead-letter/letter.ts';
import { kitLogger } from '../runtime/telemetry.ts';
import { derivedEventId } from '../topic/event-id.ts';
import { coordinatesOf } from './call.ts';
import type { Failure } from './letters.ts';
import { writeFollowUps } from './publish.ts';
import { eventNameHeader } from './routes.ts';
import type { Run } from './run.ts';
import type { Task } from './task.ts';
import { eventIdOfWire, lastingId, WireHeaders } from './wire.ts';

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
export async function publishErrorEvents(run: Run, failures: readonly Failure[]): Promise<void> {
  const { options, group } = run.consumer;
  const topic = options.errorEvents;
  if (!topic) return;
  const header = typeof options.eventName === 'string' ? options.eventName : eventNameHeader;
  await Promise.all(
    failures.map(async ({ task, error }) => {
      const { wire, attempts } = task;
      const fromHeader = new WireHeaders(wire).get(header);
      // An error event about an error event would go round for ever.
      if (fromHeader?.startsWith(prefix)) return;
      const eventId = eventIdOfWire(wire);
      const { partition, offset } = wire;
      const value: ErrorEvent = {
        version: 1,
        eventId,
        group,
        topic: task.binding.topic.name,
        partition,
        offset,
        attempts,
        error: letterError(error),
      };
      const name = nameFromRecord(run, task) ?? fromHeader ?? task.binding.topic.name;
      const event = {
        id: derivedEventId('error-event', group, wire.topic, lastingId(wire)),
        value,
        headers: { [header]: prefix + name },
      };
      try {
        await writeFollowUps(run, task, [{ topic, records: [event] }]);
      } catch (cause) {
        kitLogger().warn('Could not publish an error event', {
          ...coordinatesOf(task),
          error: letterError(cause),
        });
      }
    }),
  );
}

function nameFromRecord({ consumer }: Run, { failedRecord }: Task): string | undefined {
  try {
    return failedRecord && consumer.router.eventNameOf(failedRecord);
  } catch {
    // The function that reads the name may be what failed the record.
    return undefined;
  }
}
