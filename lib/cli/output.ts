import { once } from 'node:events';
import { createInterface } from 'node:readline/promises';
import { type Output, UsageError } from './command.ts';
import { safeJson, safeLines, safeText } from './terminal.ts';

const redrawEveryMs = 100;
const logEveryMs = 3_000;

export function createOutput(json: boolean, signal: AbortSignal): Output & { clearProgress(): void } {
  const { stdin, stdout, stderr } = process;
  let progressShown = false;
  let progressAt = stderr.isTTY ? 0 : Date.now();

  function clearProgress(): void {
    if (progressShown) stderr.write('\r\x1b[K');
    progressShown = false;
  }

  function print(stream: NodeJS.WriteStream, text: string): boolean {
    if (stream.isTTY) clearProgress();
    return stream.write(`${text}\n`);
  }

  return {
    json,
    clearProgress,
    result(data, text) {
      if (json) print(stdout, safeJson(JSON.stringify(data)));
      else if (text) print(stdout, safeLines(text));
    },
    async line(text) {
      if (!print(stdout, safeText(text))) await once(stdout, 'drain', { signal }).catch(() => {});
    },
    note: (text) => void print(stderr, safeLines(text)),
    progress(text) {
      if (Date.now() - progressAt < (stderr.isTTY ? redrawEveryMs : logEveryMs)) return;
      progressAt = Date.now();
      progressShown = stderr.isTTY;
      const line = safeText(text);
      stderr.write(stderr.isTTY ? `\r\x1b[K${line.slice(0, (stderr.columns || 80) - 1)}` : `${line}\n`);
    },
    async confirm(question, yes) {
      if (yes) return;
      if (!stdin.isTTY)
        throw new UsageError(`${question} There is no terminal to ask on: add --yes to go ahead.`);
      clearProgress();
      const prompt = createInterface({ input: stdin, output: stderr, terminal: false });
      const closed = once(prompt, 'close').then(() => '');
      const answer = await Promise.race([
        prompt.question(`${safeLines(question)} [y/N] `, { signal }),
        closed,
      ])
        .catch(() => '')
        .finally(() => prompt.close());
      if (!/^y(es)?$/i.test(answer.trim())) throw new Error('Cancelled. Nothing was changed.');
    },
  };
}
