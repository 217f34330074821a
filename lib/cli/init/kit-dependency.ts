import { execSync } from 'node:child_process';
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import { KitError, messageOf } from '../../errors.ts';
import type { KitManifest } from './manifest.ts';

/**
 * How a new project depends on this copy of the kit, whose name is on no registry: by the URL it was installed
 * from, else by a tarball in the project's `vendor/`, so that the project installs on other machines too.
 */
export function kitDependency(kitDir: string, kit: KitManifest, projectDir: string): string {
  const source = installedFrom(kitDir, kit);
  if (source && /^(git\+|git:|https?:)/.test(source)) return source;

  const vendor = join(projectDir, 'vendor');
  const tarball = `${kit.name}-${kit.version}.tgz`;
  mkdirSync(vendor, { recursive: true });
  const original = source?.startsWith('file:')
    ? resolve(kitDir, '../..', source.slice('file:'.length))
    : undefined;
  if (original && /\.(tgz|tar\.gz)$/.test(original) && existsSync(original))
    cpSync(original, join(vendor, tarball));
  else pack(kitDir, kit, join(vendor, tarball));
  return `file:vendor/${tarball}`;
}

/** What npm noted when it installed the package, with a git URL pinned to its commit. */
function installedFrom(kitDir: string, kit: KitManifest): string | undefined {
  const notes = join(dirname(kitDir), '.package-lock.json');
  if (!existsSync(notes)) return undefined;
  const entry = JSON.parse(readFileSync(notes, 'utf8')).packages?.[`node_modules/${basename(kitDir)}`];
  return entry?.version === kit.version ? entry.resolved : undefined;
}

function pack(kitDir: string, kit: KitManifest, destination: string): void {
  const stage = mkdtempSync(join(tmpdir(), 'msk-kit-pack-'));
  try {
    const isCheckout = existsSync(join(kitDir, 'scripts/build.ts'));
    if (isCheckout && !existsSync(join(kitDir, 'dist')))
      execSync('npm run build', { cwd: kitDir, stdio: 'pipe' });
    for (const entry of [...kit.files, 'README.md', 'LICENSE'])
      cpSync(join(kitDir, entry), join(stage, entry), { recursive: true });
    // Without its scripts, since packing would run a build that only a checkout can do.
    writeFileSync(join(stage, 'package.json'), JSON.stringify({ ...kit, scripts: undefined }, null, 2));
    execSync('npm pack', { cwd: stage, stdio: 'pipe' });
    cpSync(join(stage, readdirSync(stage).find((name) => name.endsWith('.tgz')) as string), destination);
  } catch (cause) {
    throw new KitError(
      'MISSING_DEPENDENCY',
      `Could not pack the kit for the new project. Check that npm runs. ${messageOf(cause)}`,
      { cause },
    );
  } finally {
    rmSync(stage, { recursive: true, force: true });
  }
}
