import { CustomResource, Duration, RemovalPolicy } from 'aws-cdk-lib';
import { Construct } from 'constructs';
import { packagePath } from '../package-path.ts';
import { createBundledFunction } from './bundled-function.ts';
import { grantBrokerLookup } from './grants.ts';

/** No cluster resource exposes its brokers, so a function outside the VPC asks MSK at deployment. */
export function lookUpBrokers(cluster: Construct, clusterArn: string, field: string): string {
  const scope = new Construct(cluster, 'Brokers');
  const provider = createBundledFunction(scope, {
    entry: packagePath('lib/cdk/handlers/brokers.ts'),
    // What it logs is also in the stack's events.
    removalPolicy: RemovalPolicy.DESTROY,
    props: {
      description: 'Looks up bootstrap brokers for CloudFormation',
      timeout: Duration.minutes(5),
      memorySize: 256,
    },
  });
  grantBrokerLookup(provider);
  return new CustomResource(scope, 'Lookup', {
    resourceType: 'Custom::KafkaBrokers',
    serviceToken: provider.functionArn,
    serviceTimeout: Duration.minutes(15),
    properties: { ClusterArn: clusterArn, Field: field },
  }).getAttString('Brokers');
}
