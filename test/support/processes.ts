import { spawnSync } from 'node:child_process';

const ps = (...args: string[]) => spawnSync('ps', args, { encoding: 'utf8' }).stdout.trim();

/** The first letter of the state that `ps` shows: `T` is frozen. Undefined if there is no such process. */
export function processState(pid: number): string | undefined {
  return ps('-o', 'stat=', '-p', String(pid))[0];
}

export function isRunning(pid: number): boolean {
  return ![undefined, 'Z'].includes(processState(pid));
}

export function descendantsOf(pid: number): number[] {
  const pairs = ps('-A', '-o', 'pid=,ppid=')
    .split('\n')
    .map((line) => line.trim().split(/\s+/).map(Number));
  const below = (parent) =>
    pairs.filter((pair) => pair[1] === parent).flatMap(([child]) => [child, ...below(child)]);
  return below(pid);
}
