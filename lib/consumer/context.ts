import type { Logger } from '@aws-lambda-powertools/logger';
import type { Call } from './call.ts';
import type { Task } from './task.ts';
import type { BatchContext, ConsumedRecord, RecordContext } from './types.ts';

/** Its members are made on access, so they survive destructuring and cost nothing when unused. */
export class CallContext implements RecordContext {
  readonly #call: Call;
  readonly attempt: number;

  constructor(call: Call) {
    this.#call = call;
    this.attempt = call.task.attempts;
  }

  get replayed(): boolean {
    return this.#call.run.replayed;
  }

  get logger(): Logger {
    return this.#call.logger;
  }

  get signal(): AbortSignal {
    return this.#call.signal;
  }

  get remainingMs(): RecordContext['remainingMs'] {
    return () => this.#call.remainingMs();
  }

  get limit(): RecordContext['limit'] {
    return (name, work) => this.#call.limit(name, work);
  }

  get publish(): RecordContext['publish'] {
    return (topic, records) => this.#call.publish(this.#call.task, topic, records);
  }
}

export function batchContext(
  call: Call,
  taskOf: (record: ConsumedRecord) => Task,
  handledThrough: BatchContext['handledThrough'],
): BatchContext {
  const { attempt, replayed, signal, remainingMs, limit } = new CallContext(call);
  return {
    attempt,
    replayed,
    signal,
    remainingMs,
    limit,
    handledThrough,
    publish: (cause, topic, records) => call.publish(taskOf(cause), topic, records),
    get logger() {
      return call.logger;
    },
  };
}
