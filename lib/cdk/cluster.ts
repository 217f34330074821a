import { type CustomResource, type RemovalPolicy, Token } from 'aws-cdk-lib';
import type { Alarm } from 'aws-cdk-lib/aws-cloudwatch';
import { Connections, type IConnectable, type ISecurityGroup, type IVpc, Port } from 'aws-cdk-lib/aws-ec2';
import type { Grant, IGrantable, IPrincipal } from 'aws-cdk-lib/aws-iam';
import type { CfnCluster, CfnServerlessCluster } from 'aws-cdk-lib/aws-msk';
import type { ISecret } from 'aws-cdk-lib/aws-secretsmanager';
import { Construct, DependencyGroup, type IDependable } from 'constructs';
import { topicNameProblem } from '../topic/names.ts';
import type { Topic } from '../topic/topic.ts';
import { kafkaArn } from './arns.ts';
import { type ClusterAuthentication, checkAuthentication, grantSecret, listeners } from './authentication.ts';
import { lookUpBrokers } from './broker-lookup.ts';
import { ConnectionBudget } from './capacity.ts';
import { refusal } from './checks.ts';
import type {
  ClusterFacts,
  ClusterOptions,
  KafkaClusterAttributes,
  ProvisionedClusterProps,
  ServerlessClusterProps,
} from './cluster-props.ts';
import { importCluster } from './existing-cluster.ts';
import { allow, grantDecoding, grantEncoding } from './grants.ts';
import { ManagedTopics } from './managed-topics.ts';
import { type EndpointService, Network } from './network.ts';
import { createProvisionedCluster, createServerlessCluster } from './new-cluster.ts';

export interface AddTopicOptions {
  /** `DESTROY` deletes the topic and its records with the resource, if this stack created it. Default: it is kept. */
  readonly removalPolicy?: RemovalPolicy;
}

export interface GrantProduceOptions {
  /** Whether to grant `WriteDataIdempotently`, which the kit's producer uses by default. Default: true. */
  readonly idempotent?: boolean;
}

/** A definition, or a name without the prefix. */
export type TopicReference = Topic | string;

type Options = ClusterOptions & Pick<KafkaClusterAttributes, 'authentication' | 'pollerRules'>;

/** An MSK cluster, new or existing, with its topics, grants and network paths. */
export class KafkaCluster extends Construct implements IConnectable {
  static fromAttributes(scope: Construct, id: string, attributes: KafkaClusterAttributes): KafkaCluster {
    return new KafkaCluster(scope, id, attributes, (self) => importCluster(self, attributes));
  }

  static serverless(scope: Construct, id: string, props: ServerlessClusterProps = {}): KafkaCluster {
    return new KafkaCluster(scope, id, props, (self) => createServerlessCluster(self, props));
  }

  static provisioned(scope: Construct, id: string, props: ProvisionedClusterProps = {}): KafkaCluster {
    return new KafkaCluster(scope, id, props, (self) => createProvisionedCluster(self, props));
  }

  readonly clusterArn: string;
  readonly vpc: IVpc;
  readonly securityGroup: ISecurityGroup;
  /** Its default port is the brokers'. */
  readonly connections: Connections;
  readonly authentication: ClusterAuthentication;
  readonly topicPrefix: string | undefined;
  readonly isServerless: boolean;
  /** Absent for an existing cluster. */
  readonly resource: CfnCluster | CfnServerlessCluster | undefined;
  readonly alarms: readonly Alarm[];
  /** @internal */
  readonly brokerCount: number | undefined;
  /** @internal */
  readonly network: Network;
  /** @internal */
  readonly budget: ConnectionBudget;
  /** @internal */
  readonly ready: IDependable;
  /** Principals that sign in with a secret of their own. @internal */
  readonly secrets: Map<IPrincipal, ISecret> = new Map();

  private readonly manageTopics: boolean;
  private readonly groups = new Map<string, Construct>();
  private knownBrokers: string | undefined;
  private topics: ManagedTopics | undefined;

  private constructor(
    scope: Construct,
    id: string,
    options: Options,
    build: (self: Construct) => ClusterFacts,
  ) {
    super(scope, id);
    this.authentication = options.authentication ?? { type: 'iam' };
    checkAuthentication(this, this.authentication);
    const facts = build(this);
    const { port } = listeners[this.authentication.type];
    this.clusterArn = facts.clusterArn;
    this.vpc = facts.vpc;
    this.securityGroup = facts.securityGroup;
    this.connections = new Connections({
      securityGroups: [facts.securityGroup],
      defaultPort: Port.tcp(port),
    });
    this.topicPrefix = options.topicPrefix || undefined;
    this.isServerless = facts.instanceType === 'serverless';
    this.resource = facts.resource;
    this.alarms = facts.alarms ?? [];
    this.brokerCount = facts.brokerCount;
    this.knownBrokers = facts.brokers;
    this.manageTopics = options.manageTopics ?? true;
    this.ready = new DependencyGroup(...(facts.prerequisites ?? []));
    this.budget = new ConnectionBudget(facts.instanceType, options.connectionLimits);
    this.network = new Network(this, {
      vpc: facts.vpc,
      ownsVpc: facts.ownsVpc ?? false,
      vpcSubnets: options.vpcSubnets,
      securityGroup: facts.securityGroup,
      port,
      createEndpoints: options.createEndpoints,
      pollerRules: options.pollerRules ?? true,
    });
    if (this.isServerless && this.authentication.type !== 'iam') {
      throw refusal(this, 'MSK Serverless has only IAM authentication. Remove authentication.');
    }
  }

  /** `host:port`, comma-separated. Unless they were given, the first use adds a look-up to the cluster's stack. */
  get brokers(): string {
    this.knownBrokers ??= lookUpBrokers(this, this.clusterArn, listeners[this.authentication.type].field);
    return this.knownBrokers;
  }

  /** The variables with which the kit's clients find this cluster. */
  get environment(): Record<string, string> {
    const { authentication, topicPrefix } = this;
    return {
      KAFKA_BROKERS: this.brokers,
      KAFKA_AUTH: listeners[authentication.type].auth,
      KAFKA_CLUSTER_ARN: this.clusterArn,
      ...(authentication.type !== 'iam' && { KAFKA_SECRET_ARN: authentication.secret.secretArn }),
      ...(topicPrefix && { KAFKA_TOPIC_PREFIX: topicPrefix }),
    };
  }

  topicArn(topic: TopicReference): string {
    return kafkaArn(
      this.clusterArn,
      'topic',
      this.nameOnCluster(typeof topic === 'string' ? topic : topic.name),
    );
  }

  groupArn(groupId: string): string {
    return kafkaArn(this.clusterArn, 'group', this.nameOnCluster(groupId, 'group'));
  }

  /**
   * Creates the topic at deployment and keeps it as defined. Constructs call this for their own topics, and a
   * topic is managed once however often it is added. Returns nothing when `manageTopics` is off.
   */
  addTopic(topic: Topic, options: AddTopicOptions = {}): CustomResource | undefined {
    if (typeof topic?.name !== 'string' || !topic.value)
      throw refusal(this, 'Give a topic made by defineTopic.');
    if (!this.manageTopics) return undefined;
    this.topics ??= new ManagedTopics(this);
    return this.topics.add(topic, options.removalPolicy);
  }

  /** Lets anyone write to these topics, and use the Glue registries of their codecs. */
  grantProduce(
    grantee: IGrantable,
    topics: TopicReference | readonly TopicReference[],
    options: GrantProduceOptions = {},
  ): Grant {
    const list = [topics].flat();
    const onCluster = options.idempotent === false ? [] : ['WriteDataIdempotently'];
    const grant = this.grantTopicActions(grantee, list, ['DescribeTopic', 'WriteData'], onCluster);
    return combine(grant, grantEncoding(this, grantee, definitionsIn(list)));
  }

  /** Lets anyone read these topics in one group, and use the Glue registries of their codecs. */
  grantConsume(
    grantee: IGrantable,
    topics: TopicReference | readonly TopicReference[],
    groupId: string,
  ): Grant {
    const list = [topics].flat();
    const group = this.groupArn(groupId);
    const grant = this.grantTopicActions(grantee, list, ['DescribeTopic', 'ReadData']);
    const others = grantDecoding(grantee, definitionsIn(list));
    if (this.authentication.type === 'iam')
      others.push(allowKafka(grantee, ['DescribeGroup', 'AlterGroup'], [group]));
    return combine(grant, others);
  }

  /** Opens the broker port on both sides for your own client, and paths to the AWS services it calls. */
  allowFrom(client: IConnectable, services: readonly EndpointService[] = []): void {
    for (const group of client.connections.securityGroups) {
      this.network.allowToBrokers(group);
      if (services.length > 0) this.network.allowToServices(group, group, services);
    }
  }

  /** With SCRAM or mTLS, Kafka's own ACLs decide, and only the secret is granted. @internal */
  grantTopicActions(
    grantee: IGrantable,
    topics: readonly TopicReference[],
    actions: readonly string[],
    onCluster: readonly string[] = [],
  ): Grant {
    if (topics.length === 0) throw refusal(this, 'A grant needs at least one topic.');
    const arns = topics.map((topic) => this.topicArn(topic));
    if (this.authentication.type !== 'iam') {
      return grantSecret(grantee, this.secrets.get(grantee.grantPrincipal) ?? this.authentication.secret);
    }
    return allowKafka(grantee, ['Connect', ...onCluster], [this.clusterArn]).combine(
      allowKafka(grantee, actions, arns),
    );
  }

  /** Groups follow the rule for topics, which also keeps IAM's wildcards out of their ARNs. @internal */
  nameOnCluster(name: string, kind: 'topic' | 'group' = 'topic'): string {
    const full = typeof name === 'string' && name !== '' ? (this.topicPrefix ?? '') + name : '';
    if (Token.isUnresolved(full)) return full;
    const tooLong = kind === 'group' && full.length > 200 ? 'Lambda takes at most 200 characters' : undefined;
    const problem = tooLong ?? topicNameProblem(full);
    if (problem) throw refusal(this, `Invalid ${kind} name "${full}": ${problem}.`);
    return full;
  }

  /** @internal */
  claimGroup(consumer: Construct, groupId: string): void {
    const other = this.groups.get(groupId);
    if (other) {
      throw refusal(
        consumer,
        `${other.node.path} already uses group "${groupId}", and Lambda allows a group one mapping. Give another groupId.`,
      );
    }
    this.groups.set(groupId, consumer);
  }
}

function allowKafka(grantee: IGrantable, actions: readonly string[], resources: readonly string[]): Grant {
  return allow(
    grantee,
    actions.map((action) => `kafka-cluster:${action}`),
    resources,
  );
}

function definitionsIn(topics: readonly TopicReference[]): Topic[] {
  return topics.filter((topic) => typeof topic !== 'string');
}

function combine(first: Grant, rest: readonly Grant[]): Grant {
  return rest.reduce((all, grant) => all.combine(grant), first);
}
