import { randomBytes } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { configError, KitError, messageOf } from '../../errors.ts';
import { deadlineIn, within } from '../../runtime/deadline.ts';
import { topicNameProblem } from '../../topic/names.ts';
import { type AccessSettings, accessControl, checkSessionLifetime } from './access.ts';
import { parseClusterArn } from './acls.ts';
import { type BrokerProcess, spawnBroker } from './broker-process.ts';
import { createAuthority, issueCertificate } from './certificates.ts';
import { archiveClasses, classSharingFlags, type Installation, install, resolveVersion } from './install.ts';
import { addressOf, type Listener, type ListenerKind, type NodePlan, planNodes } from './listeners.ts';
import { createScratchFolder } from './scratch-folder.ts';
import { serverProperties } from './settings.ts';
import type { LocalKafka, LocalKafkaInfo, LocalKafkaOptions } from './types.ts';

const defaultClusterArn =
  'arn:aws:kafka:us-east-1:123456789012:cluster/local/00000000-0000-4000-8000-000000000000-s1';
const kinds: readonly ListenerKind[] = ['plaintext', 'iam', 'password', 'oauth', 'tls', 'mtls'];
const startTimeoutMs = 300_000;

/** Starts Apache Kafka on loopback. Nothing of it outlives this process. */
export async function startLocalKafka(options: LocalKafkaOptions = {}): Promise<LocalKafka> {
  const { brokers = 1, listeners = ['iam'], proxied = [] } = options;
  const { clusterArn = defaultClusterArn, sessionLifetimeMs = 900_000, onProgress = () => {} } = options;
  if (brokers !== 1 && brokers !== 3) throw configError(`Local Kafka runs 1 or 3 brokers, not ${brokers}.`);
  const unknown = [...listeners, ...proxied].find((kind) => !kinds.includes(kind));
  if (unknown) throw configError(`There is no "${unknown}" listener. Use ${kinds.join(', ')}.`);
  parseClusterArn(clusterArn);
  checkSessionLifetime(sessionLifetimeMs);

  const installation = await install(resolveVersion(options.version), onProgress, options.signal);
  onProgress(`Starting Kafka ${installation.version}${brokers === 1 ? '' : ` with ${brokers} brokers`}`);
  for (let attempt = 1; ; attempt++) {
    try {
      const nodes = await planNodes(brokers, listeners, proxied);
      return await launch(installation, nodes, { ...options, clusterArn, sessionLifetimeMs });
    } catch (error) {
      // Another process can take a port between our check and the broker's bind.
      if (attempt === 3 || !messageOf(error).includes('BindException')) throw error;
    }
  }
}

type LaunchOptions = LocalKafkaOptions & Pick<AccessSettings, 'clusterArn' | 'sessionLifetimeMs'>;

async function launch(
  installation: Installation,
  nodes: NodePlan[],
  options: LaunchOptions,
): Promise<LocalKafka> {
  const folder = await createScratchFolder(join(tmpdir(), 'msk-kit-kafka-'));
  const processes = new Map<number, BrokerProcess>();
  const stopping = new AbortController();
  let archiving: Promise<void> | undefined;
  let stopped: Promise<void> | undefined;
  const stop = (): Promise<void> => {
    stopping.abort();
    stopped ??= Promise.all([archiving, ...[...processes.values()].map((broker) => broker.kill())]).then(
      folder.remove,
    );
    return stopped;
  };

  try {
    const info = describe(installation.version, nodes, folder.path, writeAccess(folder.path, options));
    const clusterId = randomBytes(16).toString('base64url');
    const classList = (id: number): string => join(folder.path, `classes-${id}.txt`);
    const nodeOf = (id: number): NodePlan => {
      const node = nodes[id - 1];
      if (node) return node;
      throw configError(`There is no broker ${id}. The brokers are ${info.brokerIds.join(', ')}.`);
    };
    const start = async (node: NodePlan, signal?: AbortSignal): Promise<void> => {
      if (stopping.signal.aborted) throw new KitError('CLOSED', 'Local Kafka has been stopped.');
      const file = join(folder.path, `server-${node.id}.properties`);
      writeFileSync(file, serverProperties(node, nodes, folder.path, options.settings));
      const args = [
        ...jvmFlags(info, folder.path, options.fullJit),
        ...classSharingFlags(installation, classList(node.id)),
        ...['-cp', installation.classPath, 'mskkit.Broker', file, clusterId, info.brokers.join()],
      ];
      await within(deadlineIn(startTimeoutMs, signal), 'starting local Kafka', () => {
        const broker = spawnBroker(
          installation.java.command,
          args,
          (line) => options.onLog?.(line, node.id),
          (error) => options.onCrash?.(error, node.id),
        );
        processes.set(node.id, broker);
        return broker.started;
      });
    };
    const killBroker = async (id: number): Promise<void> => processes.get(nodeOf(id).id)?.kill();

    await Promise.all(nodes.map((node) => start(node, options.signal)));
    archiving = archiveClasses(installation, classList(1), stopping.signal);

    return {
      ...info,
      ...accessControl(info.access),
      pidOf: (id) => (processes.get(id)?.isRunning() ? processes.get(id)?.pid : undefined),
      killBroker,
      async restartBroker(id) {
        await killBroker(id);
        await start(nodeOf(id));
      },
      async moveLeader(topic, partition, id) {
        const problem = topicNameProblem(topic);
        if (problem) throw configError(`"${topic}" is not a topic name: ${problem}.`);
        const broker = processes.get(nodeOf(id).id);
        if (!broker?.isRunning())
          throw configError(`Broker ${id} is down, so it cannot lead. Restart it first.`);
        await broker.moveLeader(topic, partition, id);
      },
      stop,
    };
  } catch (error) {
    await stop();
    throw error;
  }
}

function writeAccess(folder: string, { clusterArn, sessionLifetimeMs }: LaunchOptions): AccessSettings {
  const authority = createAuthority();
  const broker = issueCertificate(authority, 'localhost');
  writeFileSync(join(folder, 'ca.pem'), authority.cert);
  writeFileSync(join(folder, 'broker.pem'), broker.key + broker.cert);
  mkdirSync(join(folder, 'access'));
  return { folder: join(folder, 'access'), clusterArn, sessionLifetimeMs, authority };
}

function describe(
  version: string,
  nodes: NodePlan[],
  folder: string,
  access: AccessSettings,
): LocalKafkaInfo {
  const byKind = <T>(behindProxy: boolean, view: (listener: Listener, brokerId: number) => T) => {
    const of = (kind: ListenerKind): T[] =>
      nodes.flatMap((node) =>
        node.listeners
          .filter(
            (listener) =>
              listener.kind === kind && (listener.port !== listener.advertisedPort) === behindProxy,
          )
          .map((listener) => view(listener, node.id)),
      );
    return Object.fromEntries(kinds.map((kind) => [kind, of(kind)])) as Record<ListenerKind, T[]>;
  };
  const listeners = byKind(false, addressOf);
  return {
    version,
    clusterArn: access.clusterArn,
    region: parseClusterArn(access.clusterArn).region,
    brokerIds: nodes.map((node) => node.id),
    brokers: listeners.plaintext,
    iamBrokers: listeners.iam,
    listeners,
    proxyRoutes: byKind(true, (listener, brokerId) => ({
      brokerId,
      address: addressOf(listener),
      listenPort: listener.advertisedPort,
      targetPort: listener.port,
    })),
    ca: access.authority.cert,
    caFile: join(folder, 'ca.pem'),
    access,
  };
}

function jvmFlags(info: LocalKafkaInfo, folder: string, fullJit = false): string[] {
  return [
    ...(fullJit ? ['-Xms1g', '-Xmx1g'] : ['-Xms256m', '-Xmx768m', '-XX:TieredStopAtLevel=1']),
    '-XX:+UseSerialGC',
    '-XX:-UsePerfData',
    '-XX:+ExitOnOutOfMemoryError',
    '-Djava.net.preferIPv4Stack=true',
    // Compression libraries unpack native code into the temporary folder.
    `-Djava.io.tmpdir=${folder}`,
    '-Dorg.slf4j.simpleLogger.defaultLogLevel=warn',
    `-Dmskkit.access=${info.access.folder}`,
    `-Dmskkit.region=${info.region}`,
  ];
}
