import { existsSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { configError, isKitError } from '../../errors.ts';
import { packagePath } from '../../package-path.ts';
import { cached, cachePath, copyDependencies, filesIn, fingerprint, runTool } from './cache.ts';
import { findJava, findMaven, type Java } from './toolchain.ts';

const latestPatch: Record<string, string> = { '3.9': '3.9.1', '4.0': '4.0.1', '4.1': '4.1.1' };

export interface Installation {
  readonly java: Java;
  readonly version: string;
  readonly classPath: string;
  /** The folder of the class-data archive for this Java and class path. It exists once a first run has made it. */
  readonly archiveFolder: string;
}

export function resolveVersion(requested = process.env.MSK_KIT_KAFKA_VERSION?.trim() || '4.1'): string {
  const version = latestPatch[requested] ?? requested;
  if (/^(3\.9|[4-9]\.\d+)\.\d+$/.test(version)) return version;
  throw configError(
    `Kafka version "${requested}" cannot run locally. Use ${Object.keys(latestPatch).join(', ')}, or a full version from 3.9.0 on.`,
  );
}

function jarsFolder(version: string): string {
  const pom = readFileSync(packagePath('assets/kafka/pom.xml'), 'utf8');
  return cachePath('kafka', `${version}-${fingerprint(pom)}`);
}

/** One line saying what to install, or undefined if local Kafka can run. Maven is needed only to download it. */
export async function missingKafkaTools(version?: string): Promise<string | undefined> {
  try {
    await findJava();
    if (!existsSync(jarsFolder(resolveVersion(version)))) findMaven();
    return undefined;
  } catch (error) {
    if (isKitError(error) && error.code === 'MISSING_DEPENDENCY') return error.message;
    throw error;
  }
}

/** Downloads Kafka and compiles the plug-in, unless the user's cache has them. */
export async function install(
  version: string,
  progress: (message: string) => void,
  signal: AbortSignal | undefined,
): Promise<Installation> {
  const java = await findJava();
  const folder = await cached(jarsFolder(version), (draft) => {
    progress(`Downloading Kafka ${version} with Maven (first run only)`);
    let count = 0;
    return copyDependencies(`download Kafka ${version}`, packagePath('assets/kafka/pom.xml'), draft, {
      properties: { 'kafka.version': version },
      signal,
      onLine(line) {
        if (line.includes('Downloaded from') && ++count % 25 === 0) {
          progress(`Downloading Kafka ${version}: ${count} files so far`);
        }
      },
    });
  });
  const jars = (await filesIn(folder, '.jar')).join(delimiter);

  const sources = await filesIn(packagePath('assets/kafka/plugin'), '.java');
  const build = fingerprint(...sources.map((file) => readFileSync(file, 'utf8')));
  const plugin = await cached(join(folder, `plugin-${build}`), async (draft) => {
    progress('Compiling the IAM plug-in (first run only)');
    const classes = join(draft, 'classes');
    const run = (tool: string, ...args: string[]): Promise<void> =>
      runTool('compile the IAM plug-in', java.command, ['-XX:TieredStopAtLevel=1', '-m', tool, ...args], {
        signal,
      });
    const target = ['-source', '17', '-target', '17', '-proc:none'];
    await run('jdk.compiler/com.sun.tools.javac.Main', ...target, '-cp', jars, '-d', classes, ...sources);
    await run('jdk.jartool/sun.tools.jar.Main', 'cf', join(draft, 'plugin.jar'), '-C', classes, '.');
  });
  return {
    java,
    version,
    classPath: join(plugin, 'plugin.jar') + delimiter + jars,
    archiveFolder: join(plugin, `archive-${fingerprint(java.command, java.version)}`),
  };
}

/** JVM flags that use the class-data archive, or else list the classes from which to make it. */
export function classSharingFlags(installation: Installation, classList: string): string[] {
  return existsSync(installation.archiveFolder)
    ? [`-XX:SharedArchiveFile=${join(installation.archiveFolder, 'classes.jsa')}`]
    : [`-XX:DumpLoadedClassList=${classList}`];
}

/** Makes later starts faster. A failure costs only that, so this never rejects. */
export async function archiveClasses(
  installation: Installation,
  classList: string,
  signal: AbortSignal,
): Promise<void> {
  await cached(installation.archiveFolder, (draft) => {
    const args = [
      '-Xshare:dump',
      '-XX:+UseSerialGC',
      `-XX:SharedClassListFile=${classList}`,
      `-XX:SharedArchiveFile=${join(draft, 'classes.jsa')}`,
      '-cp',
      installation.classPath,
    ];
    return runTool('archive classes', installation.java.command, args, { signal });
  }).catch(() => {});
}
