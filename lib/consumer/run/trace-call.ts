import type { ProcessSpan, Tracing } from '../../runtime/tracing.ts';
import { eventNameHeader } from '../../topic/event-id.ts';
import { eventSetOf } from '../../topic/events.ts';
import { WireHeaders } from '../event/wire.ts';
import type { Invocation } from '../invocation.ts';
import { idOf, type Task } from '../task.ts';

/** Starts the span of one try. From then on, log lines about its records name its trace. */
export function traceCall(
  tracing: Tracing,
  { consumer, replayed }: Invocation,
  tasks: readonly Task[],
): ProcessSpan {
  const first = tasks[0] as Task;
  const span = tracing.startProcess({
    group: consumer.group,
    isBatch: consumer.options.handleBatch !== undefined && !first.verdict,
    attempt: first.attempts,
    replayed,
    records: tasks.map((task) => {
      const { topic, partition, offset, key, value } = task.wire;
      const headers = new WireHeaders(task.wire);
      // Without events, asking the record could run the user's eventName function.
      const found = eventSetOf(task.binding.topic) && task.record?.event;
      const event = found ?? headers.get(eventNameHeader);
      return { topic, partition, offset, key, headers, event, id: idOf(task), isTombstone: value == null };
    }),
  });
  for (const task of tasks) task.traceId = span.traceId;
  return span;
}

/** A record that cannot be decoded never reaches the handler, and its trace must still show why it ended. */
export function traceVerdict(invocation: Invocation, task: Task): void {
  const { tracing } = invocation.consumer.options;
  if (tracing && task.verdict?.status === 'failed') traceCall(tracing, invocation, [task]).end(task.verdict);
}
