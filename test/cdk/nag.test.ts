import { Validations } from 'aws-cdk-lib';
import { PolicyStatement } from 'aws-cdk-lib/aws-iam';
import { AwsSolutionsChecks } from 'cdk-nag';
import { expect, test } from 'vitest';
import { consumerOn, existingCluster } from './support.ts';
import { variants } from './variants.ts';

/** Synthesis fails on any error of the pack, so this lists its warnings too. */
function findings(app: any): string[] {
  const { violations } = new AwsSolutionsChecks(app).validateScope(app);
  return violations.flatMap(({ ruleName, violatingResources }) =>
    violatingResources.map((resource: any) => `${ruleName} ${resource.constructPath}`),
  );
}

test.each(Object.keys(variants))('AwsSolutions has no finding for %s', async (name) => {
  const app = await variants[name]!();
  Validations.of(app).addPlugins(new AwsSolutionsChecks(app));
  app.synth();
  expect(findings(app)).toEqual([]);
});

test("the kit's reasons do not cover a wildcard that the user adds", () => {
  const consumer = consumerOn(existingCluster());
  consumer.function.addToRolePolicy(
    new PolicyStatement({ actions: ['s3:GetObject'], resources: ['arn:aws:s3:::other/*'] }),
  );
  expect(findings(consumer.node.root)).toEqual([
    expect.stringContaining('IAM5[Resource::arn:aws:s3:::other/*]'),
  ]);
});
