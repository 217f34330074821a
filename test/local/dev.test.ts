import { spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, it, onTestFinished, vi } from 'vitest';
import { describeEvent } from '../../lib/local/describe.ts';
import { findDevState, writeDevState } from '../../lib/local/dev-state.ts';
import { watchSources } from '../../lib/local/watch.ts';
import { openWorkspace } from '../../lib/local/workspace.ts';

const workspace = openWorkspace();
afterAll(workspace.close);
const newProject = () => mkdtempSync(join(workspace.directory, 'project-'));
const frozen = JSON.parse(readFileSync(new URL('fixtures/dev-state-v1.json', import.meta.url), 'utf8'));

it('finds a version 1 state from a folder inside the project, while its process lives', () => {
  const project = newProject();
  writeDevState(project, { ...frozen, pid: process.pid });
  expect(findDevState(join(project, 'lambda'))).toEqual({ ...frozen, pid: process.pid });
  writeDevState(project, { ...frozen, pid: spawnSync(process.execPath, ['-v']).pid });
  expect(findDevState(project)).toBeUndefined();
});

it('notices a save by renaming, and files in a new folder', async () => {
  const project = newProject();
  const onChange = vi.fn();
  onTestFinished(watchSources(project, onChange));
  const noticed = async (change) => {
    onChange.mockClear();
    change();
    await vi.waitFor(() => expect(onChange).toHaveBeenCalled(), { timeout: 30_000 });
  };
  await noticed(() => mkdirSync(join(project, 'lambda')));
  writeFileSync(join(project, 'lambda/.draft'), '');
  await noticed(() => renameSync(join(project, 'lambda/.draft'), join(project, 'lambda/consumer.ts')));
});

it('shortens structured logs to what a reader needs, and hides metrics', () => {
  const line = (entry) =>
    describeEvent({ type: 'log', source: 'Billing/Function', text: JSON.stringify(entry) });
  const error = { name: 'Error', message: 'It is down', stack: 'long' };
  expect(
    line({ level: 'WARN', message: 'Failed', timestamp: 't', function_request_id: 'r', offset: 3, error }),
  ).toMatch(/^\d\d:\d\d:\d\d Billing {2}WARN Failed offset=3 error="Error: It is down"$/);
  expect(line({ _aws: {}, RecordsHandled: 1 })).toBeUndefined();
});
