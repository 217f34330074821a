import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { packagePath } from '../../package-path.ts';

export interface ScratchFolder {
  readonly path: string;
  remove(): Promise<void>;
}

/** A private folder that goes away with this process, even if it is killed. */
export async function createScratchFolder(prefix: string): Promise<ScratchFolder> {
  const path = await mkdtemp(prefix);
  const janitor = spawn(process.execPath, [packagePath('assets/kafka/janitor.mjs'), path], {
    detached: true,
    windowsHide: true,
    stdio: ['pipe', 'ignore', 'ignore'],
    env: { ...process.env, NODE_OPTIONS: '' },
  });
  const gone = once(janitor, 'exit').catch(() => {});
  return {
    path,
    async remove() {
      await rm(path, { recursive: true, force: true, maxRetries: 5 });
      janitor.kill('SIGKILL');
      await gone;
    },
  };
}
