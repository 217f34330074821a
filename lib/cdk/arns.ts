import { Fn, Token } from 'aws-cdk-lib';

export function isClusterArn(arn: string): boolean {
  return Token.isUnresolved(arn) || /^arn:[a-z-]+:kafka:[a-z\d-]+:\d{12}:cluster\/[\w-]+\/[\w-]+$/.test(arn);
}

/** A topic's or group's ARN is its cluster's with another type, so partition, region and account carry over. */
export function kafkaArn(clusterArn: string, type: 'topic' | 'group', name: string): string {
  const [prefix, nameAndUuid] = Fn.split(':cluster/', clusterArn, 2);
  return `${prefix}:${type}/${nameAndUuid}/${name}`;
}

export function clusterNameOf(clusterArn: string): string {
  return Fn.select(1, Fn.split('/', clusterArn));
}
