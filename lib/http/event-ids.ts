import { randomEventId } from '../producer/random-id.ts';
import { derivedEventId } from '../topic/event-id.ts';
import type { RecordForm } from './record-form.ts';

/**
 * Each record's event id: its own, else one derived from the `Idempotency-Key`, else a random one.
 * A derived id covers the record's key, value and event, so a reused `Idempotency-Key` cannot make a different
 * record look like a duplicate, and a retry of only the failed records keeps their ids.
 */
export function eventIdsFor(
  forms: readonly RecordForm[],
  topic: string,
  idempotencyKey: string | undefined,
): string[] {
  if (!idempotencyKey) return forms.map((form) => form.id ?? randomEventId());
  const repeats = new Map<string, number>();
  const derive = eventIdDeriver(topic, idempotencyKey, (content) => {
    const repeat = repeats.get(content) ?? 0;
    repeats.set(content, repeat + 1);
    return repeat;
  });
  return forms.map((form) => form.id ?? derive(form));
}

export type EventIdDeriver = (form: RecordForm) => string;

/** Derives the ids of one request's records, in turn. `countRepeat` says how often it has had that content before. */
export function eventIdDeriver(
  topic: string,
  idempotencyKey: string,
  countRepeat: (content: string) => number,
): EventIdDeriver {
  const request = derivedEventId('http', topic, idempotencyKey);
  return ({ key, value, event }) => {
    const content = derivedEventId(request, key ?? '', value ?? '', ...(event === undefined ? [] : [event]));
    const repeat = countRepeat(content);
    return repeat === 0 ? content : derivedEventId(content, repeat);
  };
}
