import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, readdir, rename } from 'node:fs/promises';
import { homedir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { createInterface } from 'node:readline';
import { KitError } from '../../errors.ts';
import { createScratchFolder } from './scratch-folder.ts';
import { findMaven } from './toolchain.ts';

export function cachePath(...segments: string[]): string {
  const shared = process.env.XDG_CACHE_HOME || process.env.LOCALAPPDATA || join(homedir(), '.cache');
  return join(process.env.MSK_KIT_CACHE_DIR || join(shared, 'msk-lambda-kit'), ...segments);
}

export function fingerprint(...parts: string[]): string {
  return createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 12);
}

/**
 * Fills `folder` unless it exists. It appears whole or not at all, so processes that start together need no
 * lock: the first to finish wins.
 */
export async function cached(folder: string, fill: (draft: string) => Promise<void>): Promise<string> {
  if (existsSync(folder)) return folder;
  await mkdir(dirname(folder), { recursive: true });
  const draft = await createScratchFolder(join(dirname(folder), `.${basename(folder)}-`));
  try {
    await fill(draft.path);
    await rename(draft.path, folder);
  } catch (error) {
    if (!existsSync(folder)) throw error;
  } finally {
    await draft.remove();
  }
  return folder;
}

export interface ToolOptions {
  readonly signal?: AbortSignal | undefined;
  readonly onLine?: (line: string) => void;
}

/** Runs a build tool to its end. `what` completes "Could not ...". */
export function runTool(
  what: string,
  command: string,
  args: string[],
  options: ToolOptions = {},
): Promise<void> {
  return new Promise((resolve, reject) => {
    const shell = command.endsWith('.cmd');
    const quote = (word: string): string => (shell ? `"${word}"` : word);
    const child = spawn(quote(command), args.map(quote), {
      shell,
      signal: options.signal,
      killSignal: 'SIGKILL',
      stdio: ['ignore', 'pipe', 'pipe'],
    });
    let firstError: string | undefined;
    let last = '';
    for (const input of [child.stdout, child.stderr]) {
      createInterface({ input }).on('line', (line) => {
        if (/\berror\b/i.test(line)) firstError ??= line;
        last = line.trim() || last;
        options.onLine?.(line);
      });
    }
    child.on('error', (error) => {
      firstError = error.message;
    });
    child.on('close', (code) => {
      if (code === 0) resolve();
      else if (options.signal?.aborted) reject(new KitError('ABORTED', `Aborted before it could ${what}.`));
      else reject(new KitError('LOCAL_RUN_FAILED', `Could not ${what}: ${firstError ?? last}`));
    });
  });
}

/** Copies the dependencies of `pom` into `folder`, through the user's own Maven settings. */
export function copyDependencies(
  what: string,
  pom: string,
  folder: string,
  options: ToolOptions & { readonly properties?: Record<string, string> } = {},
): Promise<void> {
  const properties = { ...options.properties, outputDirectory: folder, includeScope: 'runtime' };
  const args = [
    '--batch-mode',
    `--file=${pom}`,
    ...Object.entries(properties).map(([name, value]) => `-D${name}=${value}`),
    'org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies',
  ];
  return runTool(what, findMaven(), args, options);
}

export async function filesIn(folder: string, extension: string): Promise<string[]> {
  const names = (await readdir(folder)).filter((name) => name.endsWith(extension));
  return names.sort().map((name) => join(folder, name));
}
