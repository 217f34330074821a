import * as fc from 'fast-check';
import { expect, it, onTestFinished } from 'vitest';
import { resolveConnection } from '../../lib/auth/connection-options.ts';
import { createCluster } from '../../lib/kafka/cluster.ts';
import { assignRanges, createGroupMember } from '../../lib/kafka/group-member.ts';
import { deadlineIn } from '../../lib/runtime/deadline.ts';
import { createTopic, eventually, sharedKafka, uniqueName, withKafkajsAdmin } from '../support/kafka.ts';

const soon = () => deadlineIn(60_000);

function memberOf(groupId, topic) {
  const cluster = createCluster(resolveConnection({ brokers: sharedKafka().brokers, auth: 'none' }));
  onTestFinished(cluster.close);
  return createGroupMember(cluster, { groupId, topics: [topic] });
}

it('shares partitions between members, and takes commits only from current ones', async () => {
  const [groupId, topic] = [uniqueName('group'), await createTopic({ partitions: 3 })];
  const [first, second] = [memberOf(groupId, topic), memberOf(groupId, topic)];
  expect(await first.join(soon())).toHaveLength(3);
  expect(await first.heartbeat(soon())).toBe(true);

  const joining = second.join(soon());
  await eventually(async () => expect(await first.heartbeat(soon())).toBe(false));
  const shares = await Promise.all([first.join(soon()), joining]);
  expect(shares.map((share) => share.length).sort()).toEqual([1, 2]);
  expect(
    shares
      .flat()
      .map(({ partition }) => partition)
      .sort(),
  ).toEqual([0, 1, 2]);

  expect(await second.commit([{ topic, partition: 0, offset: 5 }], soon())).toBe(true);
  await second.leave(soon());
  expect(await first.heartbeat(soon())).toBe(false);
  expect(await first.join(soon())).toHaveLength(3);
  expect(await second.commit([{ topic, partition: 0, offset: 9 }], soon())).toBe(false);
  const [stored] = await withKafkajsAdmin((admin) => admin.fetchOffsets({ groupId, topics: [topic] }));
  expect(stored!.partitions.find(({ partition }) => partition === 0)!.offset).toBe('5');
});

it('gives each partition to exactly one subscriber, evenly', () => {
  const property = fc.property(fc.array(fc.boolean(), { maxLength: 8 }), fc.nat(30), (subscribes, count) => {
    const subscriptions = new Map([true, ...subscribes].map((yes, index) => [`m${index}`, yes ? ['t'] : []]));
    const shares = [...assignRanges(subscriptions, new Map([['t', count]])).values()].flatMap((each) =>
      each.has('t') ? [each.get('t')!] : [],
    );
    const lengths = shares.map((share) => share.length);
    expect(shares.flat()).toEqual([...Array(count).keys()]);
    expect(shares).toHaveLength(1 + subscribes.filter(Boolean).length);
    expect(Math.max(...lengths) - Math.min(...lengths)).toBeLessThanOrEqual(1);
  });
  fc.assert(property);
});
