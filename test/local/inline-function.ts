import { mkdtempSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { createFunction, type FunctionConfig } from '../../lib/local/functions/function.ts';
import type { Workspace } from '../../lib/local/workspace.ts';

/** A local function whose handler is the expression `source`. */
export function inlineFunction(
  workspace: Workspace,
  source: string,
  overrides: Partial<FunctionConfig> = {},
) {
  const codeDir = mkdtempSync(join(workspace.directory, 'function-'));
  writeFileSync(join(codeDir, 'index.mjs'), `export const handler = ${source};`);
  const name = basename(codeDir);
  const config = {
    name,
    codeDir,
    arn: `arn:aws:lambda:us-east-1:123456789012:function:${name}`,
    label: name,
    roleArn: 'none',
    handler: 'index.handler',
    runtime: 'nodejs24.x',
    timeoutMs: 30_000,
    memoryMb: 256,
    reservedConcurrency: undefined,
    variables: {},
    ...overrides,
  };
  return createFunction(config, { workspace, report() {}, variablesFor: () => ({}) });
}
