import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { afterAll, vi } from 'vitest';
import { packagePath } from '../../lib/package-path.ts';

export interface CliOptions {
  cwd?: string;
  env?: Record<string, string>;
  /** Without it, standard input stays open. */
  input?: string | Buffer;
  /** Gives the command a terminal as its standard input, as far as it can tell. */
  terminal?: boolean;
}

// Not after each test, so that a file's tests can run at once.
const cleanUps: (() => unknown)[] = [];
afterAll(() => {
  for (const cleanUp of cleanUps.toReversed()) cleanUp();
});

/** An empty folder until the test file ends, with these files in it. */
export function folderWith(files: Record<string, string | Buffer> = {}): string {
  const folder = mkdtempSync(join(tmpdir(), 'cli-test-'));
  cleanUps.push(() => rmSync(folder, { recursive: true, force: true }));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

/** Starts `msk-kit` as a process of its own. A string is split at spaces. */
export function startCli(
  command: string | string[],
  { cwd = folderWith(), env, input, terminal }: CliOptions = {},
) {
  const args = typeof command === 'string' ? command.split(' ').filter(Boolean) : command;
  const preload = terminal ? ['--import', 'data:text/javascript,process.stdin.isTTY=true'] : [];
  const child = spawn(process.execPath, [...preload, packagePath('bin/cli.ts'), ...args], {
    cwd,
    env: { ...process.env, NODE_COMPILE_CACHE: packagePath('node_modules/.cache/cli-tests'), ...env },
  });
  cleanUps.push(() => child.kill('SIGKILL'));
  const seen = { stdout: '', stderr: '' };
  for (const stream of ['stdout', 'stderr'] as const) {
    child[stream].setEncoding('utf8').on('data', (text) => {
      seen[stream] += text;
    });
  }
  child.stdin.on('error', () => {});
  if (input !== undefined) child.stdin.end(input);
  const done = once(child, 'close').then(([code]) => ({
    code,
    ...seen,
    lines: () =>
      seen.stdout
        .split('\n')
        .filter(Boolean)
        .map((line) => JSON.parse(line)),
    json: () => JSON.parse(seen.stdout),
  }));
  const printed = (stream: 'stdout' | 'stderr', text: string) =>
    vi.waitFor(
      () => {
        if (!seen[stream].includes(text)) throw new Error(`No "${text}" in ${JSON.stringify(seen)}`);
      },
      { timeout: 50_000, interval: 20 },
    );
  return { child, done, printed };
}

export function runCli(command: string | string[], options: CliOptions = {}) {
  return startCli(command, { input: '', ...options }).done;
}

export const ndjson = (records: unknown[]): string =>
  records.map((record) => `${JSON.stringify(record)}\n`).join('');
