import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdirSync, mkdtempSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { repositoryRoot } from '../support/pipeline.ts';

/** Starts `msk-kit` and collects what it prints. */
export function startCli(args: string[], { cwd = repositoryRoot, env = {} } = {}) {
  const child = spawn(process.execPath, [join(repositoryRoot, 'bin/cli.ts'), ...args], {
    cwd,
    env: { ...process.env, ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  const cli = { child, stdout: '', stderr: '', exitCode: once(child, 'close').then(([code]) => code) };
  for (const name of ['stdout', 'stderr'] as const)
    child[name].setEncoding('utf8').on('data', (text) => (cli[name] += text));
  return cli;
}

/** A copy of the example that a test may edit. It lies inside the repository, to find its packages. */
export function copyExample(): string {
  const parent = join(repositoryRoot, '.msk-kit');
  mkdirSync(parent, { recursive: true });
  const project = mkdtempSync(join(parent, 'example-'));
  for (const path of ['lambda', 'bin/app.ts', 'cdk.json'])
    cpSync(join(repositoryRoot, path), join(project, path), { recursive: true });
  symlinkSync(join(repositoryRoot, 'lib'), join(project, 'lib'));
  writeFileSync(
    join(project, 'tsconfig.json'),
    '{ "extends": "../../tsconfig.json", "include": ["bin", "lambda"] }',
  );
  return project;
}
