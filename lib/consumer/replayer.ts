import { kitLogger } from '../runtime/telemetry.ts';
import { coordinatesOf } from './call.ts';
import { runBatches } from './handle-batch.ts';
import { RecordWorker } from './handle-record.ts';
import { type Letters, loggable } from './letters.ts';
import { type Run, tally } from './run.ts';
import { createTask, type Outcome, type Task } from './task.ts';
import type { WireRecord } from './wire.ts';

/** Gives the handler one replayed record at a time, and applies no failure policy. */
export interface Replayer {
  readonly run: Run;
  readonly letters: Letters;
  taskOf(wire: WireRecord): Task;
  handle(task: Task): Promise<Outcome>;
}

export function createReplayer(run: Run, letters: Letters): Replayer {
  const { handleBatch } = run.consumer.options;
  let settle: (outcome: Outcome) => void;
  const worker = new RecordWorker(run, (outcome) => settle(outcome));

  async function outcomeOf(task: Task): Promise<Outcome> {
    const outcome = new Promise<Outcome>((resolve) => {
      settle = resolve;
    });
    if (!handleBatch) return worker.start(task) ?? outcome;
    await runBatches(
      run,
      { tasks: [task], admits: () => true, finish: (_, result) => settle(result) },
      handleBatch,
    );
    return outcome;
  }

  return {
    run,
    letters,
    taskOf: (wire) => createTask(wire, run.consumer.bindingOf(wire.topic)),
    async handle(task) {
      const outcome = await outcomeOf(task);
      if (outcome.status === 'handled') tally(run, 'handled', task);
      if (outcome.status === 'duplicate') tally(run, 'deduplicated', task);
      if (outcome.status === 'failed') {
        kitLogger().warn('A replayed record failed', {
          ...coordinatesOf(task),
          error: loggable(outcome.error),
        });
      }
      return outcome;
    },
  };
}
