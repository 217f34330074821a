import type { Logger } from '@aws-lambda-powertools/logger';
import type { Call } from './call.ts';
import type { Task } from './task.ts';
import type { BatchContext, ConsumedRecord, RecordContext } from './types.ts';

/** Its functions are made on access, so they survive destructuring and cost nothing when unused. */
class CallContext {
  readonly attempt: number;
  readonly replayed: boolean;
  readonly #call: Call;

  constructor(call: Call) {
    this.attempt = call.task.attempts;
    this.replayed = call.run.replayed;
    this.#call = call;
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
}

export class RecordCallContext extends CallContext implements RecordContext {
  readonly #call: Call;

  constructor(call: Call) {
    super(call);
    this.#call = call;
  }

  get publish(): RecordContext['publish'] {
    return (topic, records) => this.#call.publish(this.#call.task, topic, records);
  }
}

export class BatchCallContext extends CallContext implements BatchContext {
  readonly publish: BatchContext['publish'];
  readonly handledThrough: BatchContext['handledThrough'];

  constructor(
    call: Call,
    taskOf: (record: ConsumedRecord) => Task,
    handledThrough: BatchContext['handledThrough'],
  ) {
    super(call);
    this.publish = (cause, topic, records) => call.publish(taskOf(cause), topic, records);
    this.handledThrough = handledThrough;
  }
}
