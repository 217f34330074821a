import { execFile } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { basename, delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import {
  cached,
  cachePath,
  copyDependencies,
  filesIn,
  fingerprint,
  runTool,
} from '../../lib/local/kafka/cache.ts';
import { findJava } from '../../lib/local/kafka/toolchain.ts';

function pomFor(coordinates: string[]): string {
  const dependencies = coordinates.map((coordinate) => {
    const [group, artifact, version] = coordinate.split(':');
    return `<dependency><groupId>${group}</groupId><artifactId>${artifact}</artifactId><version>${version}</version></dependency>`;
  });
  return `<project><modelVersion>4.0.0</modelVersion><groupId>test</groupId><artifactId>test</artifactId><version>1</version>
    <dependencies>${dependencies.join('')}</dependencies></project>`;
}

/**
 * Compiles a Java file with no package against `group:artifact:version` dependencies, cached per user. The result
 * runs it and resolves to its stdout, or rejects with its stderr.
 */
export async function compileJava(source: URL, dependencies: string[]) {
  const file = fileURLToPath(source);
  const java = await findJava();
  const jars = await cached(cachePath('interop', `java-${fingerprint(...dependencies)}`), (draft) => {
    writeFileSync(join(draft, 'pom.xml'), pomFor(dependencies));
    return copyDependencies(`download ${dependencies.join(', ')}`, join(draft, 'pom.xml'), draft);
  });
  const libraries = (await filesIn(jars, '.jar')).join(delimiter);
  const quick = ['-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', '-Dfile.encoding=UTF-8'];
  const classes = await cached(
    join(jars, `classes-${fingerprint(java.version, readFileSync(file, 'utf8'))}`),
    (draft) => {
      const javac = ['-m', 'jdk.compiler/com.sun.tools.javac.Main', '-proc:none'];
      return runTool(`compile ${basename(file)}`, java.command, [
        ...quick,
        ...javac,
        '-cp',
        libraries,
        '-d',
        draft,
        file,
      ]);
    },
  );

  return (
    args: string[] = [],
    { input = '', env = {} }: { input?: string | Buffer; env?: NodeJS.ProcessEnv } = {},
  ) =>
    new Promise<string>((resolve, reject) => {
      const child = execFile(
        java.command,
        [...quick, '-cp', classes + delimiter + libraries, basename(file, '.java'), ...args],
        { env: { ...process.env, ...env }, maxBuffer: 256 << 20, timeout: 110_000, killSignal: 'SIGKILL' },
        (error, stdout, stderr) => (error ? reject(new Error(stderr || error.message)) : resolve(stdout)),
      );
      child.stdin?.on('error', () => {}).end(input);
    });
}
