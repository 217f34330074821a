import { KitError } from '../../errors.ts';
import { addMetric } from '../../runtime/telemetry.ts';
import { tally } from '../invocation.ts';
import {
  absentKey,
  failedPosition,
  isForgotten,
  isParked,
  isParkedIn,
  type Key,
  type KeyState,
  keyRefOf,
  newKeyState,
  updateKey,
} from '../parking/key-state.ts';
import { deleteQueue, readRecord, writeRecords } from '../parking/queue.ts';
import type { Parking } from '../parking/table.ts';
import type { Partition } from '../partition.ts';
import { firstRetry, tallyDelayed } from '../recovery/retry-later.ts';
import { type Failed, keyOf, Task } from '../task.ts';
import { writeLetter } from './letters.ts';

/** The key's state is updated this often, so that a long queue is stored over several invocations if need be. */
const recordsPerStep = 100;

/** A key's state has the fingerprints of its latest batch, and a few from before it. */
const earlierFingerprints = 32;
const mostFingerprints = 20_000;

const parkingOf = ({ invocation }: Partition): Parking => invocation.parking as Parking;

/**
 * Settles one key's `tasks` by storing them behind its failed record: the first of them if `failure` is given, else
 * the one that parked the key earlier. Tasks stay unsettled if the key turns out to be released, or if it rejects.
 *
 * The order is records, state, letter. A crash between them leaves at worst a parked key without its
 * letter, which the redelivery writes. A record that will be retried gets no letter yet.
 */
export async function parkTasks(
  partition: Partition,
  tasks: readonly Task[],
  failure?: Failed,
): Promise<void> {
  const { invocation } = partition;
  const first = tasks[0] as Task;
  const ref = keyRefOf(first.wire);
  let key: Key = partition.keys.get(ref.hash) ?? absentKey(parkingOf(partition), ref);
  let count = 0;
  let isFull = false;

  while (!isFull) {
    count += countAccountedFor(key.state, tasks.slice(count));
    const next = tasks[count];
    if (!next) break;
    const { recent, newest } = key.state ?? {};
    const fresh =
      failure && count === 0 && newKeyState(first, failure.error, firstRetry(invocation, failure));
    const base = isParked(key.state) ? key.state : fresh && { ...fresh, recent, newest };
    if (!base) {
      key = await updateKey(parkingOf(partition), key, (state) => forgetIfRewound(state, next));
      break;
    }
    const step = tasks.slice(count, count + Math.min(recordsPerStep, room(partition, base.count === 0)));
    isFull = step.length === 0;
    if (!isFull) key = await append(partition, key, base, step);
  }

  if (count > 0) await ensureLetter(partition, key, first, failure);
  for (const task of tasks.slice(0, count)) task.settled = true;
  if (isFull) throw fullError(partition);
}

/** How many of a key's tasks, from the first, its state proves to be stored or handled. The rest run again, in order. */
function countAccountedFor(state: KeyState | undefined, tasks: readonly Task[]): number {
  if (!state || isForgotten(state)) return 0;
  const recent = new Set(state.recent);
  // Version 1 has only offsets and a timestamp. They are believed of a batch that overlaps what it stored.
  const within = ({ wire }: Task): boolean =>
    wire.offset <= state.through && wire.timestamp <= (state.newest ?? 0);
  const overlaps =
    !state.recent && tasks.some((task) => within(task) && task.wire.offset >= state.failure.offset);
  const unproven = tasks.findIndex((task) => !(overlaps ? within(task) : recent.has(task.fingerprint)));
  return unproven < 0 ? tasks.length : unproven;
}

const goesBack = ({ through, shift = 0 }: KeyState, { wire }: Task): boolean =>
  wire.offset + shift <= through;

/** Once an early record of a released key runs again, its later ones must too, or it would have the last word. */
function forgetIfRewound(state: KeyState | undefined, task: Task): KeyState | undefined {
  const remembers = state?.releasedAt !== undefined && state.recent?.length !== 0;
  return remembers && goesBack(state, task) ? { ...state, recent: [] } : undefined;
}

/** Gives the key as it is stored afterwards, with `step` in its queue unless it was released meanwhile. */
async function append(partition: Partition, key: Key, base: KeyState, step: readonly Task[]): Promise<Key> {
  const { invocation, used } = partition;
  const parking = parkingOf(partition);
  const [first, last] = [step[0] as Task, step.at(-1) as Task];
  const opening = base.count === 0;
  const rewound = goesBack(base, first);
  const shift = rewound ? base.through + 1 - first.wire.offset : base.shift;
  const through = last.wire.offset + (shift ?? 0);
  const ofKey = partition.byKey.get(keyOf(first)) as Task[];
  const own = ofKey.slice(0, ofKey.indexOf(last) + 1).map(({ fingerprint }) => fingerprint);
  const earlier = rewound ? [] : (base.recent ?? []).slice(-earlierFingerprints);
  const extend = (state: KeyState): KeyState => ({
    ...state,
    through,
    shift,
    count: state.count + step.length,
    recent: [...new Set([...earlier, ...own])].slice(-mostFingerprints),
    newest: state.newest && Math.max(state.newest, ...step.map(({ wire }) => wire.timestamp)),
  });
  used.records += step.length;
  used.keys += Number(opening);

  const records = step.map(({ wire }) => wire);
  await writeRecords(parking, { ...base, shift }, records);
  const stored = await updateKey(parking, key, (state) => {
    if (opening) return state === key.state ? extend(base) : undefined;
    return isParkedIn(state, base.queue) && state.through === base.through ? extend(state) : undefined;
  });

  if (stored.state?.queue === base.queue && stored.state.through >= through) {
    if (opening) addMetric('KeysParked');
    for (const task of step.slice(Number(opening))) tally(invocation, 'parked', task);
    return stored;
  }
  used.records -= step.length;
  used.keys -= Number(opening);
  if (!isParkedIn(stored.state, base.queue)) await deleteQueue(parking, base.queue);
  return stored;
}

async function ensureLetter(partition: Partition, key: Key, first: Task, failure?: Failed): Promise<void> {
  const { state } = key;
  if (!isParked(state) || state.letter !== undefined) return;
  const { invocation } = partition;
  if (state.retry && invocation.consumer.recovery)
    return failure && tallyDelayed(invocation, first, failure.error, state.retry);
  const parking = parkingOf(partition);
  const position = failedPosition(state);
  if (failure && first.wire.offset === position)
    await writeLetter(invocation, first, failure.error, parking.tableName);
  else {
    const wire = await readRecord(parking, state.queue, position);
    // A drain has handled it since.
    if (!wire) return;
    const task = Object.assign(new Task(wire, first.binding), { attempts: state.failure.attempts });
    await writeLetter(invocation, task, state.failure.error, parking.tableName);
  }
  await updateKey(parking, key, (now) =>
    isParkedIn(now, state.queue) && now.letter === undefined
      ? { ...now, letter: position, retry: undefined }
      : undefined,
  );
}

function room({ invocation, used }: Partition, opening: boolean): number {
  const { maxKeys, maxRecords } = invocation.consumer.caps;
  return opening && used.keys >= maxKeys ? 0 : Math.max(0, maxRecords - used.records);
}

function fullError({ invocation, used, batch }: Partition): KitError {
  const { maxKeys, maxRecords } = invocation.consumer.caps;
  return new KitError(
    'PARKING_FULL',
    `Parking is full for ${batch.topic}-${batch.partition}, with ${used.keys} of ${maxKeys} keys and ${used.records} of ${maxRecords} records. Replay or discard its dead letters, or raise parking.maxKeys or parking.maxRecords.`,
    { retriable: true },
  );
}
