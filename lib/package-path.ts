import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** The absolute path of a file that the package ships, whether it runs from source or from `dist/`. */
export function packagePath(...segments: string[]): string {
  const here = dirname(fileURLToPath(import.meta.url));
  const root = existsSync(join(here, 'package-path.ts')) ? join(here, '..') : join(here, '../../..');
  return join(root, ...segments);
}
