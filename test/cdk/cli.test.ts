import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Stack } from 'aws-cdk-lib';
import { expect, test } from 'vitest';
import { newApp, newFolder } from './support.ts';

/** The real CLI. Every AWS endpoint is a closed port on loopback, so a deployment stops at its first call. */
function cdk(...args: string[]): Promise<{ code: unknown; output: string }> {
  const env = {
    ...process.env,
    CDK_HOME: newFolder(),
    CDK_VALIDATION: 'true',
    AWS_MAX_ATTEMPTS: '1',
    NO_COLOR: '1',
  };
  return new Promise((resolve) => {
    execFile(process.execPath, ['node_modules/aws-cdk/bin/cdk', ...args], { env }, (error, stdout, stderr) =>
      resolve({ code: error?.code ?? 0, output: stdout + stderr }),
    );
  });
}

test('cdk synth works offline, and a bare cdk deploy takes the stack that holds everything', async () => {
  const folder = newFolder();
  const twoStacks = newApp();
  new Stack(twoStacks, 'Functions').addStackDependency(new Stack(twoStacks, 'Cluster'));
  const [synthesis, control] = await Promise.all([
    cdk('synth', '--quiet', '--no-lookups', '--strict', '--output', folder),
    cdk('deploy', '--app', twoStacks.synth().directory),
  ]);
  expect(synthesis.code, synthesis.output).toBe(0);
  const read = (name: string) => JSON.parse(readFileSync(join(folder, name), 'utf8'));
  const assets = Object.values<any>(read('MskLambdaKit.assets.json').files).map(({ source }) => source.path);
  const nested = assets.filter((path) => path.endsWith('.nested.template.json'));
  expect(nested.map((path) => JSON.stringify(read(path)))).toEqual([
    expect.stringContaining('AWS::MSK::ServerlessCluster'),
  ]);

  const ours = await cdk('deploy', '--app', folder);
  expect(ours.output).toContain('Unable to resolve AWS account');
  expect(control.output).toContain('more than a single stack');
}, 180_000);
