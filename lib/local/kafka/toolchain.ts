import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { KitError } from '../../errors.ts';

const oldestJava = 17;
const installJava = `install a JDK ${oldestJava} or newer (brew install openjdk, or apt install default-jdk-headless).`;

export interface Java {
  readonly command: string;
  readonly version: string;
}

function onPath(name: string): string | undefined {
  const files = process.platform === 'win32' ? [`${name}.exe`, `${name}.cmd`] : [name];
  return (process.env.PATH ?? '')
    .split(delimiter)
    .flatMap((folder) => files.map((file) => join(folder, file)))
    .find((file) => existsSync(file));
}

function missing(message: string): KitError {
  return new KitError('MISSING_DEPENDENCY', message);
}

/** The `java` on the PATH, if it is a recent JDK. */
export async function findJava(): Promise<Java> {
  const command = onPath('java');
  if (!command) throw missing(`Local Kafka needs Java, and none is on the PATH: ${installJava}`);
  // Java 8 and the macOS placeholder fail here, and so list nothing.
  const modules = await new Promise<string>((resolve) =>
    execFile(command, ['--list-modules'], { timeout: 60_000 }, (_error, stdout) => resolve(stdout)),
  );
  const version = /^java\.base@(\S+)/m.exec(modules)?.[1];
  if (!version || Number.parseInt(version, 10) < oldestJava) {
    throw missing(`Local Kafka cannot run on ${version ? `Java ${version}` : command}: ${installJava}`);
  }
  if (!modules.includes('jdk.compiler@')) {
    throw missing(`Local Kafka needs a Java compiler, and Java ${version} here has none: ${installJava}`);
  }
  return { command, version };
}

export function findMaven(): string {
  const command = onPath('mvn');
  if (command) return command;
  throw missing(
    'Local Kafka needs Maven, and mvn is not on the PATH: install it (brew install maven, or apt install maven).',
  );
}
