import type { Deadline } from '../../runtime/deadline.ts';
import { clockNow } from '../../runtime/environment.ts';
import { briefError, warnOf } from '../errors.ts';
import type { Partition } from '../partition.ts';
import { memoryMs, type Note, type Stop } from '../progress/note.ts';
import { idOf, type Task } from '../task.ts';

/** Leaves a note if Lambda will deliver some of these records `again`, and else removes it. Never rejects. */
export async function noteProgress(partition: Partition, again: boolean): Promise<void> {
  const { progress, noted, tasks, invocation } = partition;
  if (!progress) return;
  const last = (tasks.at(-1) as Task).wire.offset;
  const { end } = invocation.timing;
  if (again) {
    const note = { ...currentNote(partition), stop: stopOf(partition), running: partition.running };
    if (isNews(note, noted)) await saveNote(partition, note, end);
    return;
  }
  partition.visit.next = last + 1;
  if (noted && noted.through <= last) await saveNote(partition, undefined, end);
  else if (noted?.running) await saveNote(partition, currentNote(partition), end);
}

/** A note only saves repeats, so a failure is logged and no more. */
export async function saveNote(
  partition: Partition,
  note: Note | undefined,
  deadline: Deadline,
): Promise<void> {
  partition.noted = note;
  await partition.progress?.save(note, deadline).catch(warnOf('Could not note how far the batch got'));
}

/** The note of a batch as it stands. It keeps what an earlier one knew, as a redelivery may be smaller than the batch was. */
export function currentNote({ tasks, resumed, firstUnsettled, callSize }: Partition): Note {
  const done = tasks.filter(({ settled }) => settled).map(({ fingerprint }) => fingerprint);
  const [from, through] = [(tasks[0] as Task).wire.offset, (tasks.at(-1) as Task).wire.offset];
  const note = { from, through, done, savedAt: clockNow(), batchSize: firstUnsettled && callSize };
  if (!resumed || resumed.through <= through) return note;
  return {
    ...note,
    through: resumed.through,
    done: [...new Set([...resumed.done, ...done])],
    ranges: resumed.ranges,
  };
}

function stopOf({ problem, firstUnsettled: task, resumed, noted }: Partition): Stop | undefined {
  if (!problem || !task || problem.code === 'BATCH_INCOMPLETE') return undefined;
  const { offset } = task.wire;
  const known = [noted?.stop, resumed?.stop].find((stop) => stop?.offset === offset);
  if (known) return known;
  const error = briefError(problem.code === 'HANDLER_FAILED' ? problem.cause : problem);
  return { offset, eventId: idOf(task).slice(0, 200), error, since: clockNow() };
}

/** A batch that fails in the same way again and again costs a write only now and then, to keep its note fresh. */
function isNews(note: Note, earlier: Note | undefined): boolean {
  const changed =
    note.done.length !== (earlier?.done.length ?? 0) ||
    note.batchSize !== earlier?.batchSize ||
    note.stop !== earlier?.stop ||
    note.running !== earlier?.running;
  return changed || (earlier !== undefined && note.savedAt - earlier.savedAt > memoryMs / 4);
}
