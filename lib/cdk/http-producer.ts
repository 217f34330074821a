import { CfnOutput, Duration, Stack } from 'aws-cdk-lib';
import { AccessLogFormat } from 'aws-cdk-lib/aws-apigateway';
import * as gateway from 'aws-cdk-lib/aws-apigatewayv2';
import { HttpIamAuthorizer } from 'aws-cdk-lib/aws-apigatewayv2-authorizers';
import { HttpLambdaIntegration } from 'aws-cdk-lib/aws-apigatewayv2-integrations';
import type { Alarm } from 'aws-cdk-lib/aws-cloudwatch';
import type { Grant, IGrantable } from 'aws-cdk-lib/aws-iam';
import type { Function as LambdaFunction } from 'aws-cdk-lib/aws-lambda';
import type { LogGroup } from 'aws-cdk-lib/aws-logs';
import type { Construct } from 'constructs';
import type { Topic } from '../topic/topic.ts';
import { createAlarms } from './alarms.ts';
import { createLogGroup } from './bundled-function.ts';
import { acknowledge, refusal } from './checks.ts';
import type { KafkaCluster } from './cluster.ts';
import { DeadLetters } from './dead-letters.ts';
import { allow, usesGlue } from './grants.ts';
import { KitFunction, type KitFunctionProps } from './kit-function.ts';

export interface HttpProducerProps extends KitFunctionProps {
  readonly cluster: KafkaCluster;
  /** The same definitions that the handler lists. */
  readonly topics: readonly Topic[];
  /** The handler's file, absolute or relative to where `cdk` runs. */
  readonly entry: string;
  /** `'public'` lets anyone on the internet write to the topics. Default: `'iam'`. */
  readonly authorization?: 'iam' | 'public' | gateway.IHttpRouteAuthorizer;
  /** Default: for each unit of reserved concurrency, 50 requests a second and a burst of 5. */
  readonly throttle?: gateway.ThrottleSettings;
  /** Off drops the `WriteDataIdempotently` grant, and a retry may then write a record twice. Default: true. */
  readonly idempotent?: boolean;
  /** Overrides the HTTP API's props, such as `corsPreflight`. */
  readonly apiProps?: Omit<gateway.HttpApiProps, 'createDefaultStage' | 'defaultDomainMapping'>;
  /** A custom domain. Default: none. */
  readonly domainMapping?: gateway.DomainMappingOptions;
}

const accessLogFields = {
  requestId: '$context.requestId',
  time: '$context.requestTime',
  ip: '$context.identity.sourceIp',
  caller: '$context.identity.userArn',
  method: '$context.httpMethod',
  path: '$context.path',
  status: '$context.status',
  latencyMs: '$context.responseLatency',
  error: '$context.error.message',
  integrationError: '$context.integrationErrorMessage',
};

/** `POST /topics/{topic}` on API Gateway, a function that writes to Kafka, and a queue for when it cannot. */
export class HttpProducer extends KitFunction {
  readonly function: LambdaFunction;
  readonly api: gateway.HttpApi;
  readonly stage: gateway.HttpStage;
  readonly accessLogs: LogGroup;
  /** Without a trailing slash. */
  readonly url: string;
  readonly topics: readonly Topic[];
  readonly idempotent: boolean;
  readonly deadLetters: DeadLetters;
  readonly alarms: readonly Alarm[];

  constructor(scope: Construct, id: string, props: HttpProducerProps) {
    super(scope, id, props.cluster, props, (cluster) => ({
      timeout: Duration.seconds(25),
      concurrency: cluster.budget.defaultProducerConcurrency,
    }));
    const { cluster, topics, idempotent = true } = props;
    if (!topics?.length) throw refusal(this, 'topics is empty. List the topics that the handler serves.');
    this.checkTimeout(29, 'the gateway gives up at 30 s, and the caller would not learn what was written');
    this.topics = topics;
    this.idempotent = idempotent;
    const created = topics.flatMap((topic) => cluster.addTopic(topic) ?? []);
    const names = topics.map(({ name }) => name);

    this.deadLetters = new DeadLetters(this, props.removalPolicy);
    this.function = this.createFunction({
      entry: props.entry,
      description: 'Writes HTTP requests to Kafka',
      kafka: 'bursts',
      services: usesGlue(topics) ? ['sqs', 's3', 'glue'] : ['sqs', 's3'],
      environment: {
        KAFKA_TOPICS: names.join(','),
        ...(!idempotent && { KAFKA_IDEMPOTENT: 'false' }),
        ...this.deadLetters.environment(),
      },
    });
    this.function.node.addDependency(...created);
    cluster.grantProduce(this.function, topics, { idempotent });
    this.deadLetters.grantWrite(this.function);

    this.api = new gateway.HttpApi(this, 'Api', {
      apiName: `${Stack.of(this).stackName}-${this.name}`,
      ...props.apiProps,
      createDefaultStage: false,
    });
    this.addRoute(props);
    this.accessLogs = createLogGroup(this, 'AccessLogs', props);
    const concurrency = this.knownConcurrency ?? cluster.budget.defaultProducerConcurrency;
    this.stage = new gateway.HttpStage(this, 'Stage', {
      httpApi: this.api,
      autoDeploy: true,
      domainMapping: props.domainMapping,
      // The gateway reads a limit that is left out as zero, so both are always set.
      throttle: { rateLimit: concurrency * 50, burstLimit: concurrency * 5, ...props.throttle },
      accessLogSettings: {
        destination: new gateway.LogGroupLogDestination(this.accessLogs),
        format: AccessLogFormat.custom(JSON.stringify(accessLogFields)),
      },
    });
    const { region, urlSuffix } = Stack.of(this);
    this.url = `https://${this.api.apiId}.execute-api.${region}.${urlSuffix}`;

    this.alarms = createAlarms(this, props, [
      ...this.commonAlarms(),
      ...this.deadLetters.alarmSpecs(),
      {
        id: 'ServerErrors',
        description: "Callers are getting 5xx answers. Read the access log and the function's log.",
        metric: this.api.metricServerError({ statistic: 'Sum' }),
        threshold: 1,
      },
    ]);
    new CfnOutput(this, 'Url', { description: 'POST records to /topics/{topic} here', value: this.url });
    this.describe({
      kind: 'producer',
      url: this.url,
      topics: names,
      connection: this.connection,
      queueUrl: this.deadLetters.queue.queueUrl,
    });
  }

  /** Lets a caller post to these topics under IAM authorization. Default: all of this producer's. */
  grantInvoke(grantee: IGrantable, topics: readonly Topic[] = this.topics): Grant {
    const arn = ({ name }: Topic): string =>
      Stack.of(this).formatArn({
        service: 'execute-api',
        resource: this.api.apiId,
        resourceName: `${this.stage.stageName}/POST/topics/${name}`,
      });
    return allow(grantee, ['execute-api:Invoke'], topics.map(arn));
  }

  private addRoute({ authorization = 'iam', apiProps }: HttpProducerProps): void {
    const named = { iam: new HttpIamAuthorizer(), public: new gateway.HttpNoneAuthorizer() };
    const authorizer = typeof authorization === 'string' ? named[authorization] : authorization;
    if (typeof authorizer?.bind !== 'function') {
      throw refusal(this, `authorization must be 'iam', 'public' or an HTTP API authorizer.`);
    }
    if (authorization !== 'public' && authorizer instanceof gateway.HttpNoneAuthorizer) {
      throw refusal(this, `To let anyone write to the topics, say so with authorization: 'public'.`);
    }
    const integration = new HttpLambdaIntegration('Integration', this.function);
    const route = (id: string, path: string, method: gateway.HttpMethod): void => {
      const routeKey = gateway.HttpRouteKey.with(path, method);
      const added = new gateway.HttpRoute(this, id, { httpApi: this.api, routeKey, integration, authorizer });
      if (authorization === 'public')
        acknowledge(added, 'APIG4', "Open to anyone, as authorization: 'public' asks.");
    };
    route('Route', '/topics/{topic}', gateway.HttpMethod.POST);
    // The handler explains a wrong path or method. With CORS, this route would take the preflight requests too.
    if (!apiProps?.corsPreflight) route('OtherRoutes', '/{proxy+}', gateway.HttpMethod.ANY);
  }
}
