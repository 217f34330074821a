import { decodeStream } from './decode-stream.ts';
import { type InputRecord, RecordSplitter } from './record-splitter.ts';

/** The records of each chunk as it arrives. Those before a fault are delivered before it is thrown. */
export async function* readInput(
  chunks: AsyncIterable<Buffer>,
  charset?: string,
): AsyncGenerator<InputRecord[]> {
  const splitter = new RecordSplitter();
  for await (const text of decodeStream(chunks, charset)) {
    const records: InputRecord[] = [];
    try {
      for (const record of splitter.push(text)) records.push(record);
    } finally {
      if (records.length > 0) yield records;
    }
  }
  splitter.end();
}
