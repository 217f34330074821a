import type { ErrorGroup } from './request.ts';

/** The same for letters that failed alike. Words with a digit in them are ids, amounts and times, which differ. */
export function errorGroupName({ source, error }: Pick<ErrorGroup, 'source' | 'error'>): string {
  const shape = error.message.replace(/[\w.:-]+/g, (word) => (/\d/.test(word) ? '#' : word));
  return JSON.stringify([source, error.name, error.code, shape]);
}
