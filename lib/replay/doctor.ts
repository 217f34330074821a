import type { ConnectionOptions } from '../auth/options.ts';
import type { DoctorReport as Examination } from '../doctor/index.ts';
import type { Deadline } from '../runtime/deadline.ts';
import type { DoctorRequest } from './request.ts';
import type { ReplaySource } from './sources.ts';

export interface DoctorReport extends Examination {
  readonly action: 'doctor';
}

/** Runs the checks of `msk-kit doctor` from inside the VPC, under the replay function's role. */
export async function examine(
  { topics, group }: DoctorRequest,
  sources: readonly ReplaySource[],
  connection: ConnectionOptions,
  deadline: Deadline,
): Promise<DoctorReport> {
  const { runDoctor } = await import('../doctor/index.ts');
  const letterTopics = sources.flatMap(({ deadLetterTopic }) => deadLetterTopic ?? []);
  const needs = {
    read: [...sources.flatMap((source) => (source.functionName ? source.topics : [])), ...letterTopics],
    write: [...sources.flatMap((source) => (source.functionName ? [] : source.topics)), ...letterTopics],
  };
  const options = { connection, groups: group ? [group] : [], ...(topics ? { topics } : needs) };
  return { action: 'doctor', ...(await runDoctor(options, deadline)) };
}
