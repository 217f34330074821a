import { join } from 'node:path';
import { addressOf, type Listener, type ListenerKind, type NodePlan } from './listeners.ts';

export type BrokerSettings = Readonly<Record<string, string | number | boolean>>;

const security = 'org.apache.kafka.common.security';
const bearerLogin = `${security}.oauthbearer.OAuthBearerLoginModule`;
const plainLogin = `${security}.plain.PlainLoginModule`;
const scramLogin = `${security}.scram.ScramLoginModule`;

/** For each SASL listener and mechanism: its login module, and its handler in Handlers.java. */
const mechanisms: Partial<Record<ListenerKind, Record<string, [login: string, handler: string]>>> = {
  iam: { OAUTHBEARER: [bearerLogin, 'Iam'], AWS_MSK_IAM: [plainLogin, 'Base'] },
  oauth: { OAUTHBEARER: [bearerLogin, 'Bearer'] },
  password: {
    'SCRAM-SHA-256': [scramLogin, 'Password'],
    'SCRAM-SHA-512': [scramLogin, 'Password'],
    PLAIN: [plainLogin, 'Password'],
  },
};

function protocolOf({ kind }: Listener): string {
  return kind === 'plaintext' ? 'PLAINTEXT' : mechanisms[kind] ? 'SASL_SSL' : 'SSL';
}

function listenerSettings({ kind, name }: Listener): BrokerSettings {
  const prefix = `listener.name.${name.toLowerCase()}`;
  if (kind === 'mtls') return { [`${prefix}.ssl.client.auth`]: 'required' };
  const enabled = mechanisms[kind];
  if (!enabled) return {};
  const settings: Record<string, string> = {
    [`${prefix}.sasl.enabled.mechanisms`]: Object.keys(enabled).join(),
  };
  for (const [mechanism, [login, handler]] of Object.entries(enabled)) {
    const sasl = `${prefix}.${mechanism.toLowerCase()}.sasl`;
    settings[`${sasl}.jaas.config`] = `${login} required;`;
    settings[`${sasl}.server.callback.handler.class`] = `mskkit.Handlers$${handler}`;
    settings[`${sasl}.login.callback.handler.class`] = 'mskkit.Handlers$Base';
  }
  return settings;
}

/** The text of a node's server.properties. */
export function serverProperties(
  node: NodePlan,
  cluster: readonly NodePlan[],
  folder: string,
  overrides: BrokerSettings = {},
): string {
  const each = (describe: (listener: Listener) => string): string =>
    node.listeners.map((listener) => listener.name + describe(listener)).join();
  const replicas = cluster.length;
  const inSync = Math.min(replicas, 2);
  const settings: BrokerSettings = {
    'node.id': node.id,
    'process.roles': 'broker,controller',
    'log.dirs': join(folder, `data-${node.id}`),
    'controller.quorum.voters': cluster.map((peer) => `${peer.id}@127.0.0.1:${peer.controllerPort}`).join(),
    'controller.listener.names': 'CONTROLLER',
    'inter.broker.listener.name': 'PLAINTEXT',
    listeners: `${each(({ port }) => `://127.0.0.1:${port}`)},CONTROLLER://127.0.0.1:${node.controllerPort}`,
    'advertised.listeners': each((listener) => `://${addressOf(listener)}`),
    'listener.security.protocol.map': `${each((listener) => `:${protocolOf(listener)}`)},CONTROLLER:PLAINTEXT`,
    'ssl.keystore.type': 'PEM',
    'ssl.keystore.location': join(folder, 'broker.pem'),
    'ssl.truststore.type': 'PEM',
    'ssl.truststore.location': join(folder, 'ca.pem'),
    'authorizer.class.name': 'mskkit.IamAuthorizer',
    ...Object.assign({}, ...node.listeners.map(listenerSettings)),

    'auto.create.topics.enable': false,
    'default.replication.factor': replicas,
    'min.insync.replicas': inSync,
    'offsets.topic.replication.factor': replicas,
    'transaction.state.log.replication.factor': replicas,
    'transaction.state.log.min.isr': inSync,

    // Small and quick: a laptop's cluster starts often, and should notice a dead broker soon.
    'offsets.topic.num.partitions': replicas,
    'transaction.state.log.num.partitions': 1,
    'group.initial.rebalance.delay.ms': 0,
    'group.min.session.timeout.ms': 1000,
    'broker.heartbeat.interval.ms': 500,
    'broker.session.timeout.ms': 6000,
    'replica.lag.time.max.ms': 10_000,
    'metadata.max.idle.interval.ms': 0,
    'num.network.threads': 1,
    'num.io.threads': 4,
    'background.threads': 2,
    'socket.send.buffer.bytes': -1,
    'socket.receive.buffer.bytes': -1,
    'log.cleaner.dedupe.buffer.size': 4 << 20,
    'log.index.size.max.bytes': 1 << 20,
    'metric.reporters': '',
    ...overrides,
  };
  return Object.entries(settings)
    .map(([name, value]) => `${name}=${String(value).replaceAll('\\', '\\\\')}\n`)
    .join('');
}
