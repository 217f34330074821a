import { Call } from './call.ts';
import { CallContext } from './context.ts';
import { decodeSpecimens } from './decode.ts';
import type { Run } from './run.ts';
import { scheduleSpecimen } from './schedule.ts';
import { createTask, type Task } from './task.ts';

let specimens: object[] | undefined;

/**
 * Keeps one empty instance of each class on the per-record path alive. When a full collection finds none, as
 * between invocations, V8 drops the class's shape and with it the compiled code. That path uses classes
 * because the code of an invocation's closures is dropped in the same way.
 */
export function keepWarm(run: Run, { binding }: Task): void {
  if (specimens) return;
  const wire = { topic: '', partition: 0, offset: 0, timestamp: Date.now() };
  specimens = [
    new CallContext(new Call(run, createTask(wire, binding), Date.now())),
    scheduleSpecimen(run),
    ...decodeSpecimens(wire, run.timing.handlers),
  ];
}
