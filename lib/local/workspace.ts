import { type ChildProcess, type SpawnOptions, spawn } from 'node:child_process';
import { mkdtempSync, realpathSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { KitError } from '../errors.ts';
import { packagePath } from '../package-path.ts';

/** A temporary directory and child processes, none of which outlives this process, even if it is killed. */
export interface Workspace {
  readonly directory: string;
  /** Starts a child that leads its own process group, so that its descendants end with it. */
  spawn(command: string, args: readonly string[], options: SpawnOptions): ChildProcess;
  /** Resolves when every child has ended and the directory is gone. */
  close(): Promise<void>;
}

const hasProcessGroups = process.platform !== 'win32';

/** Signals a workspace's child and its descendants. Windows can kill, but not freeze. */
export function signalChild(child: ChildProcess, signal: 'SIGKILL' | 'SIGSTOP' | 'SIGCONT'): void {
  if (child.pid === undefined || child.exitCode !== null || child.signalCode !== null) return;
  if (hasProcessGroups) signalGroup(child.pid, signal);
  else if (signal === 'SIGKILL') child.kill(signal);
}

function signalGroup(leader: number, signal: NodeJS.Signals): void {
  try {
    process.kill(-leader, signal);
  } catch {
    // The whole group has already ended.
  }
}

function ended(child: ChildProcess): Promise<unknown> {
  return new Promise((resolve) => child.once('exit', resolve).on('error', resolve));
}

export function openWorkspace(): Workspace {
  const directory = realpathSync(mkdtempSync(join(tmpdir(), 'msk-kit-run-')));
  const children = new Map<ChildProcess, Promise<unknown>>();
  const reaper = spawn(process.execPath, [packagePath('assets/local/reaper.mjs')], {
    detached: true,
    env: {},
    stdio: ['pipe', 'ignore', 'ignore'],
    windowsHide: true,
  });
  const reaped = ended(reaper);
  let closed = false;
  // Without the reaper, close() still ends every child.
  reaper.stdin.on('error', () => {});
  const tellReaper = (): void => {
    const groups = [...children.keys()].flatMap((child) => child.pid ?? []);
    reaper.stdin.write(`${JSON.stringify({ groups, directories: [directory] })}\n`);
  };
  tellReaper();

  return {
    directory,
    spawn(command, args, options) {
      if (closed) throw new KitError('CLOSED', 'The local run has stopped.');
      const child = spawn(command, args, { ...options, detached: hasProcessGroups });
      const forget = (): void => {
        if (hasProcessGroups && child.pid) signalGroup(child.pid, 'SIGKILL');
        children.delete(child);
        tellReaper();
      };
      children.set(child, ended(child).then(forget));
      tellReaper();
      return child;
    },
    async close() {
      closed = true;
      for (const child of children.keys()) signalChild(child, 'SIGKILL');
      await Promise.all(children.values());
      reaper.stdin.end();
      await reaped;
    },
  };
}
