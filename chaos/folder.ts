import { appendFileSync, mkdirSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { chunks } from '../lib/dead-letter/batches.ts';

/** Where a run writes what it sees as it goes, so that a run which ends badly can still be examined. */
export interface Folder {
  readonly path: string;
  /** Appends a line of JSON for each entry to `<name>.jsonl`. */
  add(name: string, entries: Iterable<unknown>): void;
  remove(): void;
}

/** Default: a new temporary folder. */
export function openFolder(named: string | undefined): Folder {
  const path = named === undefined ? mkdtempSync(join(tmpdir(), 'msk-kit-chaos-')) : resolve(named);
  mkdirSync(path, { recursive: true });
  if (readdirSync(path).length > 0) throw new Error(`${path} is not empty. Give --evidence a new folder.`);
  return {
    path,
    add(name, entries) {
      for (const some of chunks(entries, 10_000))
        appendFileSync(join(path, `${name}.jsonl`), some.map((each) => `${JSON.stringify(each)}\n`).join(''));
    },
    remove: () => rmSync(path, { recursive: true }),
  };
}
