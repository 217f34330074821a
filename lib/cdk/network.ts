import { Stack } from 'aws-cdk-lib';
import * as ec2 from 'aws-cdk-lib/aws-ec2';
import { Construct, DependencyGroup, type IDependable } from 'constructs';
import { acknowledge, refusal, warn } from './checks.ts';

/** An AWS service that pollers or functions may call from the cluster's subnets. */
export type EndpointService = 'dynamodb' | 'glue' | 'lambda' | 's3' | 'secretsmanager' | 'sqs' | 'sts';

const services: Record<
  EndpointService,
  () => ec2.GatewayVpcEndpointAwsService | ec2.InterfaceVpcEndpointAwsService
> = {
  dynamodb: () => ec2.GatewayVpcEndpointAwsService.DYNAMODB,
  glue: () => ec2.InterfaceVpcEndpointAwsService.GLUE,
  lambda: () => ec2.InterfaceVpcEndpointAwsService.LAMBDA,
  s3: () => ec2.GatewayVpcEndpointAwsService.S3,
  secretsmanager: () => ec2.InterfaceVpcEndpointAwsService.SECRETS_MANAGER,
  sqs: () => ec2.InterfaceVpcEndpointAwsService.SQS,
  sts: () => ec2.InterfaceVpcEndpointAwsService.STS,
};

export interface NetworkOptions {
  readonly vpc: ec2.IVpc;
  /** Whether the kit made the VPC, and so knows every client in it. */
  readonly ownsVpc: boolean;
  readonly vpcSubnets: ec2.SubnetSelection | undefined;
  readonly securityGroup: ec2.ISecurityGroup;
  readonly port: number;
  readonly createEndpoints: boolean | readonly EndpointService[] | undefined;
  readonly pollerRules: boolean;
}

const https = ec2.Port.tcp(443);

function everyoneIn(vpc: ec2.IVpc): ec2.IPeer {
  try {
    return ec2.Peer.ipv4(vpc.vpcCidrBlock);
  } catch {
    // It was imported without its address range.
    return ec2.Peer.anyIpv4();
  }
}

function allowOut(group: ec2.ISecurityGroup, peer: ec2.IPeer, port: ec2.Port, description: string): void {
  if (!group.allowAllOutbound) group.addEgressRule(peer, port, description);
}

/** Opens paths inside the cluster's VPC. Every method can be called again, and returns what to wait for. */
export class Network {
  readonly subnets: ec2.ISubnet[];
  private readonly options: NetworkOptions;
  private readonly port: ec2.Port;
  private readonly hasNat: boolean;

  constructor(scope: Construct, options: NetworkOptions) {
    const { vpc, vpcSubnets, createEndpoints } = options;
    this.options = options;
    this.port = ec2.Port.tcp(options.port);
    const { subnets, isPendingLookup } = vpc.selectSubnets(vpcSubnets);
    this.subnets = subnets;
    // Until `Vpc.fromLookup` is answered the VPC is a stand-in, and an error would keep it from being asked.
    if (subnets.length === 0 && !isPendingLookup)
      throw refusal(scope, "vpcSubnets selects no subnet. Select the cluster's.");
    const withNat = new Set(vpc.privateSubnets.map(({ subnetId }) => subnetId));
    this.hasNat = this.subnets.every(({ subnetId }) => withNat.has(subnetId));
    for (const service of typeof createEndpoints === 'object' ? createEndpoints : []) {
      if (!Object.hasOwn(services, service)) {
        throw refusal(
          scope,
          `createEndpoints has "${service}"; choose from ${Object.keys(services).join(', ')}.`,
        );
      }
    }
  }

  /** Both sides of the broker port. Across stacks the rules go with the client, so the cluster's stack never needs it. */
  allowToBrokers(client: ec2.ISecurityGroup): IDependable {
    const { securityGroup } = this.options;
    allowOut(client, securityGroup, this.port, 'Kafka brokers');
    securityGroup.addIngressRule(client, this.port, 'Kafka client', true);
    return new DependencyGroup(client, securityGroup);
  }

  /** Lambda's pollers run in the cluster's own subnets and security group. */
  allowPollers(user: Construct, needed: readonly EndpointService[]): IDependable {
    const { securityGroup, pollerRules } = this.options;
    if (pollerRules) {
      securityGroup.addIngressRule(securityGroup, this.port, 'Lambda pollers');
      allowOut(securityGroup, securityGroup, this.port, 'Lambda pollers');
      if (needed.length > 0) allowOut(securityGroup, ec2.Peer.anyIpv4(), https, 'AWS APIs');
    }
    return new DependencyGroup(
      securityGroup,
      this.endpoints(user, securityGroup, needed, "Lambda's pollers"),
    );
  }

  /** Outbound HTTPS is open because a gateway endpoint or a NAT has no security group to name. */
  allowToServices(
    user: Construct,
    client: ec2.ISecurityGroup,
    needed: readonly EndpointService[],
  ): IDependable {
    allowOut(client, ec2.Peer.anyIpv4(), https, 'AWS APIs');
    return new DependencyGroup(client, this.endpoints(user, client, needed, 'This function'));
  }

  private endpoints(
    user: Construct,
    client: ec2.ISecurityGroup,
    needed: readonly EndpointService[],
    who: string,
  ): IDependable {
    const ready = new DependencyGroup();
    const missing: EndpointService[] = [];
    for (const service of new Set(needed)) {
      const endpoint = this.findEndpoint(service) ?? this.createEndpoint(user, service);
      if (!endpoint) {
        missing.push(service);
        continue;
      }
      ready.add(endpoint);
      if (!(endpoint instanceof ec2.InterfaceVpcEndpoint)) continue;
      for (const group of endpoint.connections.securityGroups) {
        group.addIngressRule(client, https, 'Kafka client', true);
        ready.add(group);
      }
    }
    if (missing.length > 0 && !this.hasNat && this.options.createEndpoints === undefined) {
      warn(
        user,
        'endpoints',
        `${who} must reach ${missing.join(', ')} from imported subnets that have no known NAT. If the VPC has those ` +
          'endpoints and they admit port 443 from it, set createEndpoints: false on the cluster. ' +
          `Otherwise set createEndpoints: ${JSON.stringify(missing)}, or true for all.`,
      );
    }
    return ready;
  }

  /** A second endpoint for one service cannot be created, so one that the app already defines is used. */
  private findEndpoint(service: EndpointService): ec2.VpcEndpoint | undefined {
    const { vpc } = this.options;
    const resolved = (value: unknown): string => JSON.stringify(Stack.of(vpc).resolve(value));
    const wanted = resolved([vpc.vpcId, services[service]().name]);
    return Stack.of(vpc)
      .node.findAll()
      .filter((construct) => construct instanceof ec2.VpcEndpoint)
      .find((endpoint) => {
        const resource = endpoint.node.defaultChild as ec2.CfnVPCEndpoint;
        return resolved([resource.vpcId, resource.serviceName]) === wanted;
      });
  }

  private createEndpoint(user: Construct, service: EndpointService): ec2.VpcEndpoint | undefined {
    const { vpc, createEndpoints = vpc instanceof ec2.Vpc && !this.hasNat } = this.options;
    if (this.subnets.length === 0) return undefined;
    if (typeof createEndpoints === 'boolean' ? !createEndpoints : !createEndpoints.includes(service))
      return undefined;
    // Under the VPC, so that clusters in one VPC share them.
    const scope = vpc.node.tryFindChild('KafkaEndpoints') ?? new Construct(vpc, 'KafkaEndpoints');
    const aws = services[service]();
    if (aws instanceof ec2.GatewayVpcEndpointAwsService) {
      if (this.subnets.some(({ routeTable }) => !routeTable.routeTableId)) {
        throw refusal(
          user,
          `The ${service} endpoint needs the subnets' route tables. Import the VPC with their ids, or leave ${service} out of createEndpoints.`,
        );
      }
      return new ec2.GatewayVpcEndpoint(scope, service, {
        vpc,
        service: aws,
        subnets: [{ subnets: this.subnets }],
      });
    }
    const group = new ec2.SecurityGroup(scope, `${service}-access`, {
      vpc,
      description: `Clients of the ${service} endpoint`,
      allowAllOutbound: false,
    });
    // Private DNS sends everyone in the VPC here, so a VPC with other tenants must admit them too.
    if (!this.options.ownsVpc) {
      group.addIngressRule(everyoneIn(vpc), https, 'Other clients in the VPC');
      acknowledge(
        group,
        'EC23',
        'An endpoint has only private addresses, and serves every client in a shared VPC.',
      );
    }
    return new ec2.InterfaceVpcEndpoint(scope, service, {
      vpc,
      service: aws,
      // An endpoint takes one subnet in each zone, and CDK narrows a selection to that, but not a list.
      subnets: this.options.vpcSubnets,
      securityGroups: [group],
      open: false,
    });
  }
}
