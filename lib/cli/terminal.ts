/** Control characters, line separators, and the marks that reorder text. */
const unsafe = /[\p{Cc}\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/gu;

const escaped = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;

const shortForms: Readonly<Record<string, string>> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

/** Untrusted text as one line that cannot move the cursor, change colours or forge another line. */
export function safeText(text: string): string {
  return text.replace(unsafe, (character) => shortForms[character] ?? escaped(character));
}

/** Like `safeText`, but keeps line feeds and tabs. */
export function safeLines(text: string): string {
  return text.replace(unsafe, (character) =>
    character === '\n' || character === '\t' ? character : safeText(character),
  );
}

/** Escapes what `JSON.stringify` leaves raw in one line of JSON. The result parses to the same value. */
export function safeJson(json: string): string {
  return json.replace(unsafe, escaped);
}

export type Cell = string | number | null | undefined;

/** Aligned columns under a heading row. Numbers align right, and a missing value shows as `-`. */
export function table(headings: readonly string[], rows: readonly (readonly Cell[])[]): string {
  const lines = [headings, ...rows].map((row) => row.map((cell) => safeText(String(cell ?? '-'))));
  const columns = headings.map((_, column) => ({
    width: lines.reduce((widest, line) => Math.max(widest, line[column]?.length ?? 0), 0),
    numeric: rows.some((row) => typeof row[column] === 'number'),
  }));
  const pad = (line: string[]): string[] =>
    columns.map(({ width, numeric }, column) => (line[column] ?? '')[numeric ? 'padStart' : 'padEnd'](width));
  return lines.map((line) => pad(line).join('  ').trimEnd()).join('\n');
}

export function plural(count: number, noun: string): string {
  return `${count.toLocaleString('en-US')} ${noun}${count === 1 ? '' : 's'}`;
}
