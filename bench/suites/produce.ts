import { randomUUID } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { eventIdHeader } from '../../lib/topic/event-id.ts';
import { type Bench, type Figures, interleave, mapValues, requireSame, runWorker } from '../harness.ts';
import { median } from '../statistics.ts';

interface Sample {
  readonly recordsPerSecond: number;
  readonly cpuUsPerRecord: number;
  readonly p50Us: number;
}

const clients = ['kit', 'kafkajs', 'platformatic'] as const;
const batches = { batchSize: 500, warmups: 120, sends: 200 };
const singles = { batchSize: 1, warmups: 3000, sends: 4000 };

/** Covers each partition's records in order, apart from the event id that only the kit adds. */
async function logChecksum({ admin }: Bench, topic: string): Promise<string> {
  const sums: number[] = [];
  for await (const { partition, key, value, headers } of admin.read(topic)) {
    let sum = crc32(value ?? '', crc32(key ?? '', sums[partition]));
    for (const header of headers)
      if (header.name !== eventIdHeader) sum = crc32(`${header.name}=${header.value}`, sum);
    sums[partition] = sum;
  }
  return sums.join('-');
}

async function compare(bench: Bench, load: object, rounds: number, env: Record<string, string>) {
  const checksums: string[] = [];
  const run = async (client: (typeof clients)[number]): Promise<Sample> => {
    const topic = `bench-${randomUUID()}`;
    await bench.admin.createTopic({ name: topic, partitions: 3, configs: { 'file.delete.delay.ms': 0 } });
    const sample = await runWorker<Sample>(bench, 'produce.ts', { client, topic, ...load }, { env });
    checksums.push(await logChecksum(bench, topic));
    await bench.admin.deleteTopic(topic);
    return sample;
  };
  // The first round only warms the broker.
  const samples = await interleave(clients, 1 + bench.rounds(rounds), run);
  requireSame("The producers' logs", checksums);
  return (figure: keyof Sample) =>
    mapValues(samples, (all) => median(all.slice(1).map((sample) => sample[figure])));
}

const plaintext = ({ kafka }: Bench) => ({ KAFKA_BROKERS: kafka.brokers.join(), KAFKA_AUTH: 'none' });

async function throughput(bench: Bench, rounds: number, env: Record<string, string>) {
  const figure = await compare(bench, batches, rounds, env);
  const [recordsPerSecond, cpuUsPerRecord] = [figure('recordsPerSecond'), figure('cpuUsPerRecord')];
  return {
    produceVsKafkajs: recordsPerSecond.kit / recordsPerSecond.kafkajs,
    produceVsPlatformatic: recordsPerSecond.kit / recordsPerSecond.platformatic,
    produceCpu: cpuUsPerRecord.kit / cpuUsPerRecord.kafkajs,
    recordsPerSecond,
    cpuUsPerRecord,
  };
}

export function produce(bench: Bench): Promise<Figures> {
  return throughput(bench, 9, plaintext(bench));
}

export async function produceOverIam(bench: Bench): Promise<Figures> {
  return { overIam: await throughput(bench, 2, bench.iam) };
}

export async function singleSend(bench: Bench): Promise<Figures> {
  const singleSendUs = (await compare(bench, singles, 3, plaintext(bench)))('p50Us');
  return { singleSend: singleSendUs.kit / singleSendUs.kafkajs, singleSendUs };
}
