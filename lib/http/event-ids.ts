import { randomUUID } from 'node:crypto';
import { derivedEventId } from '../topic/event-id.ts';
import type { RecordForm } from './record-form.ts';

/**
 * Each record's event id: its own, else one derived from the `Idempotency-Key`, else a random one.
 * A derived id covers the record's key and value, so a reused `Idempotency-Key` cannot make a different
 * record look like a duplicate, and a retry of only the failed records keeps their ids.
 */
export function eventIdsFor(
  forms: readonly RecordForm[],
  topic: string,
  idempotencyKey: string | undefined,
): string[] {
  if (!idempotencyKey) return forms.map((form) => form.id ?? randomUUID());
  const request = derivedEventId('http', topic, idempotencyKey);
  const repeats = new Map<string, number>();
  return forms.map(({ id, key, value }) => {
    if (id !== undefined) return id;
    const content = derivedEventId(request, key ?? '', value ?? '');
    const repeat = repeats.get(content) ?? 0;
    repeats.set(content, repeat + 1);
    return repeat === 0 ? content : derivedEventId(content, repeat);
  });
}
