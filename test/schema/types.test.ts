import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { packagePath } from '../../lib/package-path.ts';
import { folderWith } from '../cli/run-cli.ts';

test("an Avro schema written as a literal gives the values' types", () => {
  const project = {
    extends: packagePath('tsconfig.json'),
    compilerOptions: { typeRoots: [packagePath('node_modules/@types')] },
    include: [packagePath('test/schema/inferred-types.ts')],
  };
  const folder = folderWith({ 'tsconfig.json': JSON.stringify(project) });
  const { status, stdout } = spawnSync(
    process.execPath,
    [packagePath('node_modules/typescript/bin/tsc'), '-p', folder],
    { encoding: 'utf8' },
  );
  expect({ status, stdout }).toEqual({ status: 0, stdout: '' });
});
