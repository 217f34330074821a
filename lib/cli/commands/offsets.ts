import type { OffsetReset } from '../../admin/index.ts';
import { KitError } from '../../errors.ts';
import { type CommandGroup, defineCommand, dryRunFlag, UsageError, yesFlag } from '../command.ts';
import { parsePartitions, parsePosition, partitionFlag } from '../range.ts';
import { safeText, table } from '../terminal.ts';
import { adminFlags, withAdmin } from '../with-admin.ts';

function describe({ partitions }: OffsetReset): string {
  const effect = (from: number | null, to: number): string =>
    from === null
      ? 'first commit'
      : to < from
        ? `reads ${from - to} again`
        : to > from
          ? `skips ${to - from}`
          : 'none';
  const rows = partitions.map(({ partition, from, to }) => [partition, from, to, effect(from, to)]);
  return table(['PARTITION', 'FROM', 'TO', 'EFFECT'], rows);
}

const reset = defineCommand({
  description: "Moves a group's offsets. It is refused while the group has members.",
  args: ['GROUP'],
  flags: {
    to: {
      type: 'string',
      value: 'POSITION',
      description: 'earliest, latest, an offset, an age (2h) or a time with its zone (required)',
    },
    topic: { type: 'string', value: 'TOPIC', description: 'Default: the one topic that the group reads' },
    ...partitionFlag,
    ...dryRunFlag,
    ...yesFlag,
    ...adminFlags,
  },
  examples: [
    'offsets reset billing --to 2h --dry-run',
    'offsets reset billing --partition 3 --to 1042 --yes',
  ],
  run(invocation) {
    const { args, flags, output } = invocation;
    const groupId = args[0] as string;
    if (!flags.to) throw new UsageError('--to is missing.');
    const [to, partitions] = [parsePosition('--to', flags.to), parsePartitions(flags.partition)];

    return withAdmin(invocation, async ({ admin, call, cluster }) => {
      const known =
        cluster.app?.deployment.consumers.filter((consumer) => consumer.groupId === groupId) ?? [];
      const read = flags.topic
        ? [{ topic: flags.topic }]
        : known.length > 0
          ? known
          : (await admin.lag(groupId, call)).partitions;
      const [topic, ...others] = new Set(read.map((one) => one.topic));
      if (!topic || others.length > 0)
        throw new UsageError(`The group reads ${[topic, ...others].join(', ')}. Choose with --topic.`);

      const plan = await admin.resetOffsets(groupId, { ...call, topic, to, partitions, dryRun: true });
      if (flags['dry-run']) {
        const warning = plan.active ? ' The group has members, so a real reset would be refused.' : '';
        return output.result(
          { groupId, topic, ...plan },
          `${describe(plan)}\nNothing was changed.${warning}`,
        );
      }
      if (plan.active) {
        const fix = 'Stop its consumers or disable its event source mapping, then try again.';
        throw new KitError(
          'GROUP_ACTIVE',
          `Group "${groupId}" has active members, so nothing was changed. ${fix}`,
        );
      }
      if (!flags.yes) output.note(describe(plan));
      await output.confirm(`Move ${safeText(groupId)} on ${topic} as shown, in ${cluster.label}?`, flags.yes);
      // The offsets that were shown, since "latest" may have moved on while the question was open.
      const agreed = Object.fromEntries(plan.partitions.map(({ partition, to }) => [partition, to]));
      const done = await admin.resetOffsets(groupId, { ...call, topic, to: agreed });
      output.result(
        { groupId, topic, ...done },
        `${describe(done)}\nMoved ${safeText(groupId)} on ${topic}.`,
      );
    });
  },
});

export const command: CommandGroup = {
  description: "Changes a consumer group's offsets.",
  subcommands: { reset },
};
