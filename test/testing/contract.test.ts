import { createTestPipeline } from '../../lib/testing/index.ts';
import { audit, billing, http, ledger } from './contract/handlers.ts';
import { pipelineContract } from './contract/suite.ts';
import { receipts } from './contract/topics.ts';

const pipeline = createTestPipeline({
  http,
  topics: [receipts],
  consumers: {
    billing,
    audit: { handler: audit, dedupe: true },
    ledger: { handler: ledger, onFailure: 'park' },
  },
});

pipelineContract(() => ({
  async post(topic, records) {
    const { status, body } = await pipeline.post(topic, { records });
    return { status, ...body };
  },
  replay: pipeline.replay,
  receipts: async () => (await pipeline.records(receipts)).map(({ value }) => value),
  settled: (check) => pipeline.consume().then(check),
}));
