import { CfnOutput, type Duration, type RemovalPolicy, Stack, Token } from 'aws-cdk-lib';
import type { Alarm, Metric } from 'aws-cdk-lib/aws-cloudwatch';
import type { FunctionProps, Function as LambdaFunction } from 'aws-cdk-lib/aws-lambda';
import type { RetentionDays } from 'aws-cdk-lib/aws-logs';
import type { ISecret } from 'aws-cdk-lib/aws-secretsmanager';
import { Construct } from 'constructs';
import { defaultMetricNamespace, type MetricName } from '../runtime/metric-names.ts';
import {
  type AlarmOptions,
  type AlarmSpec,
  churnAlarm,
  functionAlarms,
  kitMetric,
  type MetricSource,
} from './alarms.ts';
import { type ClusterAuthentication, checkAuthentication } from './authentication.ts';
import { createBundledFunction } from './bundled-function.ts';
import type { BundlingOptions } from './bundling.ts';
import { checkWholeNumber, refusal } from './checks.ts';
import type { KafkaCluster } from './cluster.ts';
import { joinCluster } from './cluster-client.ts';
import type { EndpointService } from './network.ts';
import { type KitOutput, type OutputConnection, outputMarker, outputVersion } from './outputs.ts';

export interface KitFunctionProps extends AlarmOptions {
  /** What the command line calls it. Default: the construct's path in its stack. */
  readonly name?: string;
  /** The entry file's export. Default: `handler`. */
  readonly handler?: string;
  /** Default: 25 seconds for a producer, 1 minute for a consumer, 15 minutes for replay. */
  readonly timeout?: Duration;
  /** In MB. Default: 512. */
  readonly memorySize?: number;
  /** Added to the variables that the construct sets. Default: none. */
  readonly environment?: Readonly<Record<string, string>>;
  /**
   * `false` reserves none, for an account with a low quota. Default: 20 for a producer (10 on t3 brokers), the
   * partition count plus 3 for a consumer, 2 for replay (with a schedule, 1 more than its producers).
   */
  readonly reservedConcurrency?: number | false;
  /** Default: one month. */
  readonly logRetention?: RetentionDays;
  /** For queues, buckets, tables and logs. Default: retained, unless their creation is rolled back. */
  readonly removalPolicy?: RemovalPolicy;
  /** On a SCRAM or mTLS cluster, this function's own identity, which MSK must already know. Default: the cluster's. */
  readonly secret?: ISecret;
  readonly bundling?: BundlingOptions;
  /** Overrides any of the function's props. `environment` and `securityGroups` are added to the construct's own. */
  readonly functionProps?: Partial<FunctionProps>;
}

interface Defaults {
  readonly timeout: Duration;
  readonly concurrency: number;
}

interface FunctionPlan {
  readonly entry: string;
  readonly description: string;
  readonly environment: Readonly<Record<string, string>>;
  /** Whether it opens connections to the brokers, and whether all its environments may do so at once. */
  readonly kafka: 'none' | 'steady' | 'bursts';
  /** Joins the VPC even without using Kafka. */
  readonly joinVpc?: boolean;
  /** What it calls, if it is in the VPC. */
  readonly services: readonly EndpointService[];
}

type OwnFields<Output> = Output extends KitOutput
  ? Omit<Output, 'name' | 'region' | 'functionName' | 'topicPrefix'>
  : never;

/** What the producer, the consumer and replay share: a bundled function with its role, logs, metrics and output. */
export abstract class KitFunction extends Construct {
  abstract readonly function: LambdaFunction;
  abstract readonly alarms: readonly Alarm[];
  readonly cluster: KafkaCluster;
  readonly name: string;
  readonly timeout: Duration;
  /** Absent when none is reserved. */
  readonly reservedConcurrency: number | undefined;

  /** @internal */
  protected readonly authentication: ClusterAuthentication;
  private readonly shared: KitFunctionProps;
  private readonly metrics: MetricSource;
  private connects = false;

  protected constructor(
    scope: Construct,
    id: string,
    cluster: KafkaCluster | undefined,
    props: KitFunctionProps,
    defaults: (cluster: KafkaCluster) => Defaults,
  ) {
    super(scope, id);
    if (!cluster?.budget)
      throw refusal(this, 'Give a KafkaCluster as cluster, or at least one source to replay.');
    const { functionProps = {} } = props;
    const { timeout, concurrency } = defaults(cluster);
    const reserved = functionProps.reservedConcurrentExecutions ?? props.reservedConcurrency ?? concurrency;
    const variables = { ...props.environment, ...functionProps.environment };
    this.cluster = cluster;
    this.shared = props;
    const { type } = cluster.authentication;
    if (props.secret && type === 'iam') {
      throw refusal(
        this,
        "secret needs a cluster whose authentication is { type: 'scram' | 'mtls', secret }.",
      );
    }
    this.authentication = props.secret ? { type, secret: props.secret } : cluster.authentication;
    checkAuthentication(this, this.authentication);
    this.name = props.name ?? this.node.path.slice(Stack.of(this).node.path.length + 1);
    this.timeout = functionProps.timeout ?? props.timeout ?? timeout;
    this.reservedConcurrency = reserved === false ? undefined : reserved;
    checkWholeNumber(this, 'reservedConcurrency', this.reservedConcurrency, 1);
    this.metrics = {
      namespace: variables.POWERTOOLS_METRICS_NAMESPACE ?? defaultMetricNamespace,
      service: variables.POWERTOOLS_SERVICE_NAME ?? `${Stack.of(this).stackName}-${this.name}`,
    };
  }

  /** One of the kit's own metrics for this function. Default statistic: `Sum`. */
  metric(name: MetricName, statistic?: string): Metric {
    return kitMetric(this.metrics, name, statistic);
  }

  /** The reserved concurrency, if synthesis can know it. @internal */
  get knownConcurrency(): number | undefined {
    return Token.isUnresolved(this.reservedConcurrency) ? undefined : this.reservedConcurrency;
  }

  /** @internal */
  protected checkTimeout(maxSeconds: number, why: string): void {
    if (this.timeout.isUnresolved() || this.timeout.toSeconds() <= maxSeconds) return;
    throw refusal(
      this,
      `timeout is ${this.timeout.toSeconds()} s, but ${why}. Give at most ${maxSeconds} s.`,
    );
  }

  /** @internal */
  protected createFunction(plan: FunctionPlan): LambdaFunction {
    const { cluster, shared } = this;
    const { functionProps = {} } = shared;
    this.connects = plan.kafka !== 'none';
    if (this.connects) cluster.budget.reserve(this, this.knownConcurrency, plan.kafka === 'bursts');
    const joins = this.connects || plan.joinVpc || functionProps.vpc === cluster.vpc;
    if (joins && functionProps.vpc && functionProps.vpc !== cluster.vpc) {
      throw refusal(this, "This function must be in the cluster's VPC. Remove functionProps.vpc.");
    }
    const client = joins ? joinCluster(this, cluster, plan.services, this.connects) : undefined;
    const own = {
      ...(cluster.topicPrefix && { KAFKA_TOPIC_PREFIX: cluster.topicPrefix }),
      ...(this.connects && cluster.environment),
      ...(this.connects && shared.secret && { KAFKA_SECRET_ARN: shared.secret.secretArn }),
      ...plan.environment,
    };
    const created = createBundledFunction(this, {
      ...shared,
      entry: plan.entry,
      props: {
        description: plan.description,
        memorySize: shared.memorySize ?? 512,
        timeout: this.timeout,
        reservedConcurrentExecutions: this.reservedConcurrency,
        ...client?.props,
        ...functionProps,
        ...(client && {
          securityGroups: [...client.props.securityGroups, ...(functionProps.securityGroups ?? [])],
        }),
        environment: {
          POWERTOOLS_SERVICE_NAME: this.metrics.service,
          POWERTOOLS_METRICS_NAMESPACE: this.metrics.namespace,
          ...own,
          ...this.userVariables(own),
        },
      },
    });
    if (shared.secret) cluster.secrets.set(created.grantPrincipal, shared.secret);
    if (client) created.node.addDependency(client.ready);
    return created;
  }

  /** Grants and resources are built for the construct's own variables, so those cannot be set apart from them. */
  private userVariables(own: Readonly<Record<string, string>>): Record<string, string> {
    const variables = { ...this.shared.environment, ...this.shared.functionProps?.environment };
    const tied = [
      'KAFKA_TOPIC_PREFIX',
      'KAFKA_TOPICS',
      'CONSUMER_GROUP_ID',
      'CONSUMER_ON_FAILURE',
      'CONSUMER_PARTIAL_RESPONSES',
    ];
    const clash = tied.find((name) => name in variables && variables[name] !== own[name]);
    if (clash) {
      throw refusal(
        this,
        `environment sets ${clash}, which the grants and the mapping would not follow. Use the matching prop instead.`,
      );
    }
    return variables;
  }

  /** @internal */
  protected commonAlarms(watchDuration = true): AlarmSpec[] {
    const specs = functionAlarms(this.function, watchDuration ? this.timeout : undefined);
    if (!this.connects) return specs;
    return specs.concat(churnAlarm(this.metric('Connects'), this.knownConcurrency, this.cluster.brokerCount));
  }

  /** @internal */
  protected get connection(): OutputConnection {
    const { KAFKA_AUTH = 'iam', KAFKA_SECRET_ARN } = this.cluster.environment;
    return {
      clusterArn: this.cluster.clusterArn,
      brokers: this.cluster.brokers,
      auth: KAFKA_AUTH,
      secretArn: this.shared.secret?.secretArn ?? KAFKA_SECRET_ARN,
    };
  }

  /** @internal */
  protected describe(fields: OwnFields<KitOutput>): void {
    const output = {
      [outputMarker]: outputVersion,
      name: this.name,
      region: Stack.of(this).region,
      functionName: this.function.functionName,
      topicPrefix: this.cluster.topicPrefix,
      ...fields,
    };
    new CfnOutput(this, 'Kit', { description: 'Read by msk-kit', value: JSON.stringify(output) });
  }
}
