import type { BatchHeader } from '../kafka/record-batch.ts';
import { variable } from '../runtime/environment.ts';
import type { RawHeader } from '../topic/record.ts';

/** The headers of the request or record being handled: an object by name, or anything with `get`. */
export type TraceCarrier =
  | Readonly<Record<string, string | readonly string[] | undefined>>
  | { get(name: string): string | null | undefined };

const xRayHeader = 'X-Amzn-Trace-Id';
const traceParent = /^(?!ff)[\da-f]{2}-(?!0{32})[\da-f]{32}-(?!0{16})[\da-f]{16}-[\da-f]{2}(-[ -~]{0,200})?$/;
const shortAscii = /^[ -~\t]{1,512}$/;

type LambdaGlobals = { awslambda?: { InvokeStore?: { getXRayTraceId?(): string | undefined } } };

function read(carrier: TraceCarrier | undefined, name: string): string | undefined {
  if (!carrier) return undefined;
  if (typeof carrier.get === 'function')
    return (carrier.get(name) ?? carrier.get(name.toLowerCase()))?.trim();
  const found = Object.entries(carrier).find(([given]) => given.toLowerCase() === name.toLowerCase());
  return found?.[1]?.toString().trim();
}

/**
 * The carrier's W3C trace context, and the X-Ray header of this invocation or else the carrier's.
 * Malformed values are left out, as the W3C standard asks.
 */
export function traceHeaders(carrier?: TraceCarrier): RawHeader[] {
  const headers: RawHeader[] = [];
  const add = (name: string, value: string | undefined, form: RegExp): boolean => {
    if (value === undefined || !form.test(value)) return false;
    headers.push({ name, value: Buffer.from(value) });
    return true;
  };
  if (add('traceparent', read(carrier, 'traceparent'), traceParent)) {
    add('tracestate', read(carrier, 'tracestate'), shortAscii);
  }
  const invocation =
    (globalThis as LambdaGlobals).awslambda?.InvokeStore?.getXRayTraceId?.() ?? variable('_X_AMZN_TRACE_ID');
  add(xRayHeader, invocation ?? read(carrier, xRayHeader), shortAscii);
  return headers;
}

/** Appends the trace headers that a record does not set itself. One with its own `traceparent` gets no `tracestate`. */
export function addTraceHeaders(headers: BatchHeader[], trace: readonly RawHeader[]): void {
  if (trace.length === 0) return;
  const own = headers.map(({ name }) => name.toLowerCase());
  if (own.includes('traceparent')) own.push('tracestate');
  for (const header of trace) if (!own.includes(header.name.toLowerCase())) headers.push(header);
}
