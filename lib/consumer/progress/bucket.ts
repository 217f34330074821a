import { progressPrefix } from '../../dead-letter/envelope.ts';
import { deleteObject, getObject, listObjects, putObject } from '../../dead-letter/objects.ts';
import { atMost, type Deadline } from '../../runtime/deadline.ts';
import { clockNow } from '../../runtime/environment.ts';
import { warnOf } from '../errors.ts';
import type { PartitionRef } from '../event/wire.ts';
import { type Note, noteVersion, type Progress, parseNote } from './note.ts';

const format = 'msk-lambda-kit/batch-progress';
const longestRequestMs = 3000;

/** As long as a queue keeps the marker of a failure record. */
const abandonedForMs = 14 * 86_400_000;
const mostAbandonedRecords = 100_000;

/** One consumer group's notes in a bucket, where every execution environment finds them. */
export class ProgressBucket {
  readonly #name: string;
  readonly #prefix: string;

  constructor(name: string, group: string) {
    this.#name = name;
    this.#prefix = `${progressPrefix}${encodeURIComponent(group)}/`;
  }

  /**
   * `memory` stands in while the bucket fails, and is all that is read unless `lookUntil` is given.
   * `first` is the first record of the batch in hand.
   */
  async open(
    first: PartitionRef & { offset: number },
    memory: Progress,
    lookUntil?: Deadline,
  ): Promise<Progress> {
    const look = (deadline: Deadline): Promise<Note | undefined> =>
      this.#read(first, '', deadline).then(
        ([note]) => note,
        warnOf('Could not look up how far an earlier delivery got'),
      );
    const found = lookUntil && (await look(lookUntil));
    const latest = found && found.savedAt >= (memory.note?.savedAt ?? 0) ? found : memory.note;
    // So that this environment looks again for as long as the batch is unfinished.
    if (lookUntil) await memory.save(latest, lookUntil);
    let isOwn = false;
    const save: Progress['save'] = async (note, deadline) => {
      await memory.save(note, deadline);
      const replaced = isOwn ? undefined : lookUntil ? found : await look(deadline);
      if (replaced?.done.length && replaced.through < first.offset)
        await this.#abandon(first, replaced, deadline);
      await this.#write(first, '', note, deadline);
      isOwn = true;
    };
    return { note: latest, save };
  }

  /** The notes of batches that Lambda may have given up on. They say which records of its failure records are settled. */
  async ofFailedBatches(ref: PartitionRef, deadline: Deadline): Promise<Note[]> {
    // In this order, a note that is being moved is found in at least one place.
    return [...(await this.#read(ref, '', deadline)), ...(await this.#read(ref, '.abandoned', deadline))];
  }

  /** The progress of each partition that has a note. */
  async list(deadline: Deadline): Promise<[PartitionRef, Progress][]> {
    const refs = (await listObjects(this.#name, this.#prefix, deadline)).flatMap((key) => {
      const [, topic, partition] = /^([^/]+)\/(\d+)\.json$/.exec(key.slice(this.#prefix.length)) ?? [];
      return topic && key.startsWith(this.#prefix) ? { topic, partition: Number(partition) } : [];
    });
    const progressOf = async (ref: PartitionRef): Promise<Progress> => ({
      note: (await this.#read(ref, '', deadline))[0],
      save: (note, until) => this.#write(ref, '', note, until),
    });
    return Promise.all(refs.map(async (ref) => [ref, await progressOf(ref)]));
  }

  async #abandon(ref: PartitionRef, note: Note, deadline: Deadline): Promise<void> {
    let room = mostAbandonedRecords;
    const notes = [note, ...(await this.#read(ref, '.abandoned', deadline))].filter(({ done, savedAt }) => {
      room -= done.length;
      return room >= 0 && clockNow() - savedAt < abandonedForMs;
    });
    await this.#write(ref, '.abandoned', { notes }, deadline);
  }

  /** An object holds one note, or a list of abandoned ones. Whatever is not understood counts as none. */
  async #read(ref: PartitionRef, kind: string, deadline: Deadline): Promise<Note[]> {
    const body = await getObject(this.#name, this.#key(ref, kind), atMost(deadline, longestRequestMs));
    try {
      const { format: found, version, ...fields } = JSON.parse(body ?? '{}');
      const notes: unknown[] = found === format ? (fields.notes ?? [fields]) : [];
      return notes.flatMap((note) => parseNote(note, version) ?? []);
    } catch {
      return [];
    }
  }

  #write(ref: PartitionRef, kind: string, fields: object | undefined, deadline: Deadline): Promise<void> {
    const key = this.#key(ref, kind);
    if (!fields) return deleteObject(this.#name, key, deadline);
    return putObject(this.#name, key, JSON.stringify({ format, version: noteVersion, ...fields }), deadline);
  }

  #key({ topic, partition }: PartitionRef, kind: string): string {
    return `${this.#prefix}${topic}/${partition}${kind}.json`;
  }
}
