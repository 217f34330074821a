import { join } from 'node:path';
import { cached, cachePath, fingerprint, runTool } from '../../lib/local/kafka/cache.ts';

const interpreter = process.platform === 'win32' ? 'Scripts/python.exe' : 'bin/python';

/**
 * The path of a Python that has these pinned packages, installed once into the per-user cache.
 * The environment is moved after it is built, so run its tools with `-m`, not by their scripts.
 */
export async function pythonWith(requirements: readonly string[]): Promise<string> {
  const folder = await cached(cachePath('python', fingerprint(...requirements)), async (draft) => {
    await runTool('create a Python environment', process.env.PYTHON ?? 'python3', ['-m', 'venv', draft]);
    const install = ['-m', 'pip', 'install', '--quiet', '--disable-pip-version-check', ...requirements];
    await runTool('install Python packages', join(draft, interpreter), install);
  });
  return join(folder, interpreter);
}
