import { afterAll, beforeAll } from 'vitest';
import { readRecords } from '../../lib/kafka/read/reader.ts';
import { eventually } from '../support/kafka.ts';
import { type Pipeline, startPipeline } from '../support/pipeline.ts';
import { pipelineContract } from '../testing/contract/suite.ts';

let pipeline: Pipeline;

beforeAll(async () => {
  pipeline = await startPipeline({ app: 'tsx test/testing/contract/app.ts' });
});
afterAll(() => pipeline?.run.stop());

pipelineContract(() => ({
  post: pipeline.post,
  replay: pipeline.replay,
  async receipts() {
    const records = readRecords({ brokers: pipeline.run.brokers, auth: 'none' }, { topic: 'receipts' });
    return Array.fromAsync(records, ({ value }) => JSON.parse(String(value)));
  },
  settled: eventually,
}));
