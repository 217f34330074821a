import { letterPrefix, progressPrefix } from '../../dead-letter/envelope.ts';
import { deleteObject, getObject, listObjects } from '../../dead-letter/objects.ts';
import type { KitError } from '../../errors.ts';
import type { Deadline } from '../../runtime/deadline.ts';
import { type Store, type StoreContext, statePrefix } from './store.ts';

const ownPrefixes = [letterPrefix, progressPrefix, statePrefix];

/** Lambda's failure records: every object that is not the kit's own. Their keys sort by time. */
export function bucketStore(bucket: string, { position, deadline }: StoreContext): Store {
  let after = position.after ?? '';
  let current: string | undefined;
  const keys = keysAfter(bucket, after, deadline);
  return {
    ordered: true,
    async next() {
      after = current ?? after;
      // One at a time, since each may hold 6 MB of records.
      for (let key = await keys.next(); !key.done; key = await keys.next()) {
        const body = await getObject(bucket, key.value, deadline);
        if (body === undefined) continue;
        current = key.value;
        return [{ id: current, body, storedAt: 0 }];
      }
      return [];
    },
    keep(id) {
      after = id;
    },
    remove: (ids) =>
      Promise.all(
        ids.map((id) =>
          deleteObject(bucket, id, deadline).then(
            () => undefined,
            (error: KitError) => error,
          ),
        ),
      ),
    advanced: () => after !== (position.after ?? ''),
    full: () => false,
    closingMs: () => 0,
    close: async () => ({ after }),
    async count() {
      let remaining = 0;
      for await (const _ of keysAfter(bucket, '', deadline)) remaining++;
      return { remaining, hidden: 0 };
    },
  };
}

async function* keysAfter(bucket: string, start: string, deadline: Deadline): AsyncGenerator<string, void> {
  for (let after = start; ; ) {
    const page = await listObjects(bucket, after, deadline);
    const last = page.at(-1);
    if (last === undefined) return;
    yield* page.filter((key) => !key.endsWith('/') && !ownPrefixes.some((own) => key.startsWith(own)));
    // The kit's own keys are ASCII, so this jumps past the rest of them.
    const own = ownPrefixes.find((prefix) => last.startsWith(prefix));
    after = own && last < `${own}~` ? `${own}~` : last;
  }
}
