import { readFileSync } from 'node:fs';
import { transformSync } from 'esbuild';
import { type FailurePolicy, failurePolicies } from '../consumer/options.ts';
import { configError, messageOf } from '../errors.ts';

/** `unclear`: the file sets it, but not to one literal. Absent: the file does not set it. */
export type Written<T> = { readonly value: T } | 'unclear' | undefined;

export interface EntrySettings {
  readonly onFailure: Written<FailurePolicy>;
  /** Whether it needs the dedupe table. */
  readonly dedupe: Written<boolean>;
}

const marks = { onFailure: '__kitOnFailure', dedupe: '__kitDedupe' };

/**
 * Reads a consumer's settings from its entry file without running it. esbuild renames the two properties, so a
 * comment, a string or a type that only looks like one is never taken for it.
 */
export function readEntrySettings(entry: string): EntrySettings {
  const code = markedCode(entry);
  const read = <T>(mark: string, literal: (text: string) => T | undefined): Written<T> => {
    const values = new Set(
      code
        .split(new RegExp(`[{,]${mark}:`))
        .slice(1)
        .map(literal),
    );
    if (values.size === 0) return undefined;
    const [value] = values;
    return values.size === 1 && value !== undefined ? { value } : 'unclear';
  };
  return {
    onFailure: read(marks.onFailure, (text) => {
      const name = /^["`]([a-z-]+)["`][,}]/.exec(text)?.[1];
      return failurePolicies.find((policy) => policy === name);
    }),
    dedupe: read(marks.dedupe, (text) => {
      // A store of the user's own needs no table.
      if (/^\{([^{}]*,)?store[:,}(]/.test(text)) return false;
      if (/^(true[,}]|\{)/.test(text)) return true;
      return /^false[,}]/.test(text) ? false : undefined;
    }),
  };
}

function markedCode(entry: string): string {
  try {
    return transformSync(readFileSync(entry, 'utf8'), {
      loader: entry.endsWith('x') ? 'tsx' : 'ts',
      sourcefile: entry,
      minifyWhitespace: true,
      legalComments: 'none',
      mangleProps: /^(onFailure|dedupe)$/,
      mangleQuoted: true,
      mangleCache: marks,
      logLevel: 'silent',
    }).code;
  } catch (error) {
    throw configError(`Cannot read ${entry}: ${messageOf(error)}`, error);
  }
}
