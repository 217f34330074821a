import { expect, it } from 'vitest';
import { presignedPayload } from '../../lib/auth/presign.ts';
import { compileJava } from '../support/java.ts';

const run = await compileJava(new URL('IamPayload.java', import.meta.url), [
  'org.apache.kafka:kafka-clients:4.1.1',
  'software.amazon.msk:aws-msk-iam-auth:2.3.2',
]);

// Only names in a signature: nothing is looked up or connected to.
const regionsByHost = {
  'b-1.orders.abc123.c2.kafka.eu-west-1.amazonaws.com': 'eu-west-1',
  'boot-abc123.c1.kafka-serverless.us-east-2.amazonaws.com': 'us-east-2',
  'b-2.orders.abc123.c2.kafka.cn-north-1.amazonaws.com.cn': 'cn-north-1',
};

it.each([undefined, "session/+= !'()*~token"])(
  "builds the AWS_MSK_IAM message of AWS's Java client, signature included, with the session token %j",
  async (sessionToken) => {
    const credentials = { accessKeyId: 'AKIDEXAMPLE', secretAccessKey: 'very/secret+key', sessionToken };
    const env = {
      AWS_ACCESS_KEY_ID: credentials.accessKeyId,
      AWS_SECRET_ACCESS_KEY: credentials.secretAccessKey,
      AWS_SESSION_TOKEN: sessionToken,
    };
    const lines = (await run(Object.keys(regionsByHost), { env })).trim().split('\n');
    expect(lines).toHaveLength(3);
    Object.entries(regionsByHost).forEach(([host, region], index) => {
      const theirs = JSON.parse(lines[index]!);
      const signedAt = new Date(theirs['x-amz-date'].replace(/(....)(..)(..T..)(..)(..)/, '$1-$2-$3:$4:$5'));
      const ours = JSON.parse(presignedPayload({ credentials, region, host, lifeSeconds: 900, signedAt }));
      expect(ours).toEqual({ ...theirs, 'user-agent': 'msk-lambda-kit' });
    });
  },
);
