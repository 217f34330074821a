import type { GroupLag } from '../../admin/index.ts';
import { defineCommand, exitCodes, UsageError } from '../command.ts';
import { safeText, table } from '../terminal.ts';
import { type AdminSession, adminFlags, withAdmin } from '../with-admin.ts';

interface Subject {
  readonly groupId: string;
  readonly topic?: string | undefined;
}

async function subjects(
  { admin, call, cluster }: AdminSession,
  named: readonly string[],
  topic: string | undefined,
): Promise<readonly Subject[]> {
  const consumers = cluster.app?.deployment.consumers ?? [];
  if (named.length === 0 && consumers.length > 0) {
    const reading = consumers.filter((consumer) => !topic || consumer.topic === topic);
    if (reading.length > 0) return reading;
    throw new UsageError(`No consumer of the app reads "${topic}". Check the name, or name a group.`);
  }
  const groupIds = named.length > 0 ? named : (await admin.listGroups(call)).sort();
  if (topic) return groupIds.map((groupId) => ({ groupId, topic }));
  return groupIds.flatMap((groupId): Subject[] => {
    const known = consumers.filter((consumer) => consumer.groupId === groupId);
    return known.length > 0 ? known : [{ groupId }];
  });
}

function describe({ groupId, total, partitions }: GroupLag & Subject): string {
  const rows = partitions.map(({ topic, partition, committed, latest, lag }) => [
    topic,
    partition,
    committed,
    latest,
    lag,
  ]);
  return `${safeText(groupId)} is ${total} behind\n${table(['TOPIC', 'PARTITION', 'COMMITTED', 'LATEST', 'LAG'], rows)}`;
}

export const command = defineCommand({
  description:
    "Shows how many records each group has yet to read. Without a name: the app's groups, else all.",
  args: ['[GROUP...]'],
  flags: {
    topic: { type: 'string', value: 'TOPIC', description: 'Default: the topics that the group reads' },
    max: { type: 'integer', description: 'Exit with 1 if a group is further behind than this' },
    ...adminFlags,
  },
  examples: ['lag', 'lag billing --max 1000 --json'],
  run: (invocation) =>
    withAdmin(invocation, async (session) => {
      const { args, flags, output } = invocation;
      const groups: (GroupLag & Subject)[] = [];
      for (const { groupId, topic } of await subjects(session, args, flags.topic)) {
        output.progress(`Reading the offsets of ${groupId}`);
        try {
          const lag = await session.admin.lag(groupId, { ...session.call, topic });
          // Of all a cluster's groups, most do not read the topic, and would seem to be behind by all of it.
          const isGuess = args.length === 0 && !session.cluster.app?.deployment.consumers.length;
          if (!isGuess || lag.partitions.some(({ committed }) => committed !== null))
            groups.push({ groupId, ...lag });
        } catch (error) {
          // Among all of a cluster's groups, some have committed nothing.
          if (args.length > 0 || flags.topic || (error as { code?: string }).code !== 'INVALID_CONFIG')
            throw error;
        }
      }
      output.result({ groups }, groups.map(describe).join('\n\n') || 'No group has committed an offset.');
      return groups.some(({ total }) => total > (flags.max ?? Infinity)) ? exitCodes.failed : exitCodes.ok;
    }),
});
