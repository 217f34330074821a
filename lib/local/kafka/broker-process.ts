import { spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { KitError } from '../../errors.ts';

/** One JVM running Broker.java. */
export interface BrokerProcess {
  readonly pid: number | undefined;
  /** Resolves when it serves clients. */
  readonly started: Promise<void>;
  isRunning(): boolean;
  moveLeader(topic: string, partition: number, brokerId: number): Promise<void>;
  /** Resolves when the process is gone. */
  kill(): Promise<void>;
}

export function spawnBroker(
  java: string,
  args: readonly string[],
  onLog: (line: string) => void,
  onCrash: (error: KitError) => void,
): BrokerProcess {
  // Its own process group keeps Ctrl-C away, so that clients can stop first. It halts when its stdin closes.
  const child = spawn(java, args, { detached: true, windowsHide: true });
  const waiting = new Map<string, (failure?: string) => void>();
  let running = true;
  let killed = false;
  let lastLine = '';
  let lastProblem: string | undefined;
  let commands = 0;

  const reply = (id: string, what: string): Promise<void> =>
    new Promise((resolve, reject) => {
      waiting.set(id, (failure) => {
        waiting.delete(id);
        if (failure === undefined) resolve();
        else reject(new KitError('LOCAL_RUN_FAILED', `Local Kafka could not ${what}: ${failure}`));
      });
    });

  for (const input of [child.stdout, child.stderr]) {
    createInterface({ input }).on('line', (line) => {
      const [, id, failure] = /^@(\w+) (?:ok|failed (.*))$/.exec(line) ?? [];
      if (id) return waiting.get(id)?.(failure);
      if (!/^\s|^$/.test(line)) lastLine = line;
      if (/^\S*(Exception|Error)\b|^Caused by/.test(line)) lastProblem = line;
      onLog(line);
    });
  }
  child.stdin.on('error', () => {});
  child.on('error', (error) => {
    lastProblem = error.message;
  });
  const gone = new Promise<void>((resolve) => {
    child.on('close', (code, signal) => {
      running = false;
      const reason = killed
        ? 'it was stopped'
        : `it ended with ${signal ?? `code ${code}`}. ${lastProblem ?? lastLine}`;
      for (const settle of waiting.values()) settle(reason.trim());
      if (ready && !killed)
        onCrash(new KitError('LOCAL_RUN_FAILED', `A local Kafka broker failed: ${reason.trim()}`));
      resolve();
    });
  });
  let ready = false;

  return {
    pid: child.pid,
    started: reply('start', 'start').then(() => {
      ready = true;
    }),
    isRunning: () => running && !killed,
    moveLeader(topic, partition, brokerId) {
      const id = String(++commands);
      child.stdin.write(`${id} ${topic} ${partition} ${brokerId}\n`);
      return reply(id, `move the leader of ${topic}-${partition}`);
    },
    kill() {
      killed = true;
      child.kill('SIGKILL');
      return gone;
    },
  };
}
