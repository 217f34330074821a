import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { synth } from './support.ts';
import { variants } from './variants.ts';

const pinned = JSON.parse(readFileSync(new URL('fixtures/logical-ids.json', import.meta.url), 'utf8'));

const stateful =
  /::(Stack|VPC|Subnet|SecurityGroup|VPCEndpoint|ServerlessCluster|Cluster|KafkaTopic|Queue|Bucket|Table|LogGroup|Api|Function|EventSourceMapping)$/;

// A changed id replaces the resource in every deployed stack. Add to the fixture, but never edit what it holds.
test.each(Object.keys(variants))('%s keeps its logical ids, and retains its data', async (name) => {
  const { raw } = synth(await variants[name]!());
  const found = Object.entries(raw).filter(([, { Type }]) => stateful.test(Type));
  const ids = Object.fromEntries(found.map(([id, { Type }]) => [id, Type]));
  expect(ids).toEqual(pinned[name]);
  const data = found.filter(([, { Type }]) =>
    /::(VPC|Subnet|ServerlessCluster|Cluster|Queue|Bucket|Table)$/.test(Type),
  );
  for (const [id, resource] of data) {
    expect(resource, id).toMatchObject({
      DeletionPolicy: 'RetainExceptOnCreate',
      UpdateReplacePolicy: 'Retain',
    });
  }
});
