import type { Logger } from '@aws-lambda-powertools/logger';
import type { Task } from '../task.ts';
import type { BatchContext, ConsumedRecord, RecordContext } from '../types.ts';
import type { HandlerCall } from './handler-call.ts';

/** Calls the user's handler with the call's records and their context. Gives a promise only if the handler does. */
export function startHandler(call: HandlerCall): Promise<unknown> | undefined {
  const result = (
    call.span ? call.span.run(callHandler.bind(null, call)) : callHandler(call)
  ) as PromiseLike<unknown>;
  return typeof result?.then === 'function' ? call.follow(result) : undefined;
}

function callHandler(call: HandlerCall): unknown {
  const { handleBatch } = call.invocation.consumer.options;
  if (!handleBatch)
    return call.first.binding.handle(call.first.record as ConsumedRecord, new CallContext(call));
  return handleBatch(call.tasks.map(recordOf), batchContext(call));
}

const recordOf = ({ record }: Task): ConsumedRecord => record as ConsumedRecord;

function batchContext(call: HandlerCall): BatchContext {
  const { attempt, replayed, signal, remainingMs, limit, logger } = new CallContext(call);
  const shared = { attempt, replayed, signal, remainingMs, limit, logger };
  return {
    ...shared,
    handledThrough: (record) => call.handledThrough(record),
    publish: (cause, topic, records) => call.publish(call.tasks[call.indexOf(cause)] as Task, topic, records),
  };
}

/** Its members are made on access, so they survive destructuring and cost nothing when unused. */
class CallContext implements RecordContext {
  readonly #call: HandlerCall;
  readonly attempt: number;

  constructor(call: HandlerCall) {
    this.#call = call;
    this.attempt = call.first.attempts;
  }

  get replayed(): boolean {
    return this.#call.invocation.replayed;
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
    return (topic, records) => this.#call.publish(this.#call.first, topic, records);
  }
}
