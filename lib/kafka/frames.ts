import type { Api } from './protocol.ts';

/** Past this, the peer is no Kafka broker: a TLS alert or an HTTP answer reads as a larger length. */
const maxFrameBytes = 256 * 1024 * 1024;

/** The length and version 1 header of a request. */
export function requestHeader(api: Api, correlationId: number, clientId: Buffer, bodySize: number): Buffer {
  const header = Buffer.allocUnsafe(14 + clientId.length);
  header.writeInt32BE(header.length - 4 + bodySize, 0);
  header.writeInt16BE(api.apiKey, 4);
  header.writeInt16BE(api.apiVersion, 6);
  header.writeInt32BE(correlationId, 8);
  header.writeInt16BE(clientId.length, 12);
  header.set(clientId, 14);
  return header;
}

/** Returns a function that takes a socket's chunks and calls `onFrame` with each whole response. */
export function frameSplitter(onFrame: (frame: Buffer) => void): (chunk: Buffer) => void {
  let chunks: Buffer[] = [];
  let held = 0;
  let needed = 4;
  return (chunk) => {
    chunks.push(chunk);
    held += chunk.length;
    if (held < needed) return;
    const data = chunks.length === 1 ? chunk : Buffer.concat(chunks, held);
    let at = 0;
    for (needed = 4; at + 4 <= data.length; needed = 4) {
      needed += data.readUInt32BE(at);
      if (needed < 8 || needed > maxFrameBytes) throw new Error('the answer is not in the Kafka protocol');
      if (at + needed > data.length) break;
      onFrame(data.subarray(at + 4, at + needed));
      at += needed;
    }
    chunks = at < data.length ? [data.subarray(at)] : [];
    held = data.length - at;
  };
}
