/** Why Kafka would refuse this topic name, or undefined if it is valid. */
export function topicNameProblem(name: unknown): string | undefined {
  if (typeof name !== 'string' || name === '') return 'it must be a non-empty string';
  if (name === '.' || name === '..') return 'it cannot be "." or ".."';
  if (name.length > 249) return `it has ${name.length} characters, and the limit is 249`;
  if (!/^[\w.-]+$/.test(name)) return 'use only ASCII letters, digits, ".", "_" and "-"';
  return undefined;
}
