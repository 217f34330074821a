import { chunks, inParallel } from '../../dead-letter/batches.ts';
import { atMost } from '../../runtime/deadline.ts';
import { clockNow } from '../../runtime/environment.ts';
import { crashError } from '../errors.ts';
import type { Invocation } from '../invocation.ts';
import { type Partition, partitionsAtOnce } from '../partition.ts';
import { currentNote, noteProgress, saveNote } from '../reply/note-progress.ts';
import { runRounds } from '../schedule/round.ts';
import { failed, type Task } from '../task.ts';
import { warnOfBreaker } from './breaker.ts';

// A process that dies can note nothing. So records that may kill it are noted as running before they start, and a
// delivery that finds such a note knows that the last one died there.

const mostSteps = 100;

/** The first death may have been chance. */
const deathsBeforeBlame = 2;

/** Lambda takes longer than this to deliver a batch, lose the process and start another. */
const redeliveryMs = 1000;

/**
 * Decides which partitions run under a note, and reads the breaker. After a crash the batch comes to a new process,
 * so only a process's first batch of a partition can need one. With recovery, a batch that no other new process has
 * begun needs none either: reading the breaker leaves a mark of it there, at no further request. Never rejects.
 */
export async function watchForCrashes(
  { consumer, breaker }: Invocation,
  partitions: readonly Partition[],
): Promise<void> {
  // Otherwise Lambda's failure destination ends such a batch.
  if (!consumer.parking && !(consumer.policy === 'block' && consumer.progressBucket)) return;
  const firstOf = ({ tasks }: Partition): Task => tasks[0] as Task;
  const suspects = partitions.filter(
    (each) => each.visit.at === 0 && Math.abs(clockNow() - firstOf(each).wire.timestamp) >= redeliveryMs,
  );
  // A table that is down need not stop healthy records. Those that fail cannot be stored, and come again.
  const begun = await breaker?.read(suspects.map((each) => firstOf(each).fingerprint)).catch(warnOfBreaker);
  for (const each of suspects) each.watched = begun?.includes(firstOf(each).fingerprint) ?? true;
}

/** Runs the partitions whose last delivery died. Gives the others, noted as running where need be. Never rejects. */
export async function findCrashes(partitions: readonly Partition[]): Promise<Partition[]> {
  const calm = partitions.filter(({ running }) => !running);
  for (const partition of partitions) if (partition.running) await findCrash(partition);
  const watched = calm.filter(
    (partition) => partition.watched && !partition.problem && partition.firstUnsettled,
  );
  await inParallel(watched, partitionsAtOnce, (partition) => noteRunning(partition, partition.tasks, 0));
  return calm;
}

/** Goes in steps that are small enough to name the record. */
async function findCrash(partition: Partition): Promise<void> {
  const through = partition.running?.through ?? -1;
  const open = partition.tasks.filter(({ settled }) => !settled);
  const suspects = open.filter(({ wire }) => wire.offset <= through);
  const stepsOf = (tasks: readonly Task[]) => [...chunks(tasks, Math.ceil(tasks.length / mostSteps))];
  for (const step of [...stepsOf(suspects), ...stepsOf(open.slice(suspects.length))]) {
    if (partition.problem || partition.invocation.breaker?.open) break;
    if (step.some(({ settled }) => !settled)) await runWatched(partition, step);
  }
  // A death in the next partition must not count against this one's last record.
  await noteProgress(partition, true);
}

/** Runs some of a partition's records under a note. A record that has died alone too often fails without running. */
export async function runWatched(partition: Partition, step: readonly Task[], probe = false): Promise<void> {
  const { invocation, running } = partition;
  const first = step[0] as Task;
  const isAlone = step.length === 1;
  const deaths = isAlone && running?.from === first.wire.offset ? running.alone : 0;
  // In an outage the dependency is the likelier cause, so the record keeps its retries.
  if (deaths >= deathsBeforeBlame) first.verdict = failed(crashError(), !probe);
  else await noteRunning(partition, step, isAlone ? deaths + 1 : 0);
  await runRounds(invocation, [partition], step, probe);
  partition.running = undefined;
  // The next record may end this process too.
  if (deaths >= deathsBeforeBlame) await invocation.breaker?.save();
}

function noteRunning(partition: Partition, tasks: readonly Task[], alone: number): Promise<void> {
  const { handlers, slowMs } = partition.invocation.timing;
  const running = {
    from: (tasks[0] as Task).wire.offset,
    through: (tasks.at(-1) as Task).wire.offset,
    alone,
  };
  const note = { ...currentNote(partition), stop: partition.resumed?.stop, running };
  return saveNote(partition, note, atMost(handlers, slowMs));
}
