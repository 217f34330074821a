import { RecordWorker } from './handle-record.ts';
import type { Run } from './run.ts';
import { type KeyText, laneOf, type Ordering, type Outcome, type Task, type TaskList } from './task.ts';

interface Turn {
  readonly task: Task;
  readonly list: TaskList;
  /** The next record of the same lane, if it came up while the lane was busy. */
  next: Turn | undefined;
  over: boolean;
}

/** Hands out records in log order. One whose lane is busy goes to the worker that has that lane. */
class Turns {
  readonly #lists: readonly TaskList[];
  readonly #ordering: Ordering;
  #listIndex = 0;
  #taskIndex = 0;
  #lanes = new Map<KeyText, { latest: Turn }>();

  constructor(lists: readonly TaskList[], ordering: Ordering) {
    this.#lists = lists;
    this.#ordering = ordering;
  }

  takeFreeLane(): Turn | undefined {
    while (this.#listIndex < this.#lists.length) {
      const list = this.#lists[this.#listIndex] as TaskList;
      if (this.#taskIndex === list.tasks.length) {
        this.#listIndex++;
        this.#taskIndex = 0;
        this.#lanes = new Map();
        continue;
      }
      const task = list.tasks[this.#taskIndex++] as Task;
      const turn: Turn = { task, list, next: undefined, over: false };
      const name = laneOf(task, this.#ordering);
      if (name === undefined) return turn;
      const lane = this.#lanes.get(name);
      if (!lane) {
        this.#lanes.set(name, { latest: turn });
        return turn;
      }
      const before = lane.latest;
      lane.latest = turn;
      if (before.over) return turn;
      before.next = turn;
    }
    return undefined;
  }
}

/** One of the `concurrency` places. It runs turns until none is free, then calls `end`. */
class Slot {
  readonly #worker: RecordWorker;
  readonly #turns: Turns;
  readonly #end: () => void;
  #turn: Turn | undefined;

  constructor(run: Run, turns: Turns, first: Turn | undefined, end: () => void) {
    this.#worker = new RecordWorker(run, this.proceed.bind(this));
    this.#turns = turns;
    this.#turn = first;
    this.#end = end;
  }

  /** Takes the outcome of the current turn, and goes on until a record has to be waited for. */
  proceed(awaited?: Outcome): void {
    for (let outcome = awaited; this.#turn; outcome = undefined) {
      const turn = this.#turn;
      const { task, list } = turn;
      if (!outcome && list.admits(task)) {
        outcome = this.#worker.start(task);
        if (!outcome) return;
      }
      if (outcome) list.finish(task, outcome);
      turn.over = true;
      this.#turn = turn.next ?? this.#turns.takeFreeLane();
    }
    this.#end();
  }
}

/** Runs a record handler over the lists, in parallel across lanes and in order within one. */
export async function runRecords(run: Run, lists: readonly TaskList[]): Promise<void> {
  const { ordering, concurrency } = run.consumer;
  const turns = new Turns(lists, ordering);
  const slots: Promise<void>[] = [];
  while (slots.length < concurrency) {
    const first = turns.takeFreeLane();
    if (!first) break;
    slots.push(new Promise((resolve) => new Slot(run, turns, first, resolve).proceed()));
  }
  await Promise.all(slots);
}

/** Holds one idle instance of each class here, and of the worker's. See `keepWarm`. */
export function scheduleSpecimen(run: Run): object {
  return new Slot(run, new Turns([], run.consumer.ordering), undefined, () => {});
}
