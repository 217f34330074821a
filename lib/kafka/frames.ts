import type { Api } from './protocol.ts';

/** Above the largest batch that a broker takes. A TLS alert or an HTTP answer reads as a larger length still. */
const maxFrameBytes = 128 * 1024 * 1024;

/** Up to this size, copying a request's pieces together costs less than handing each to the socket. */
const mostJoinedBytes = 16 * 1024;

/** A request as it is written: its length, a version 1 header and `body`. A small one is a single piece. */
export function requestFrame(
  api: Api,
  correlationId: number,
  clientId: Buffer,
  body: readonly Buffer[],
): Buffer[] {
  let at = 14 + clientId.length;
  let size = at;
  for (const piece of body) size += piece.length;
  const first = Buffer.allocUnsafe(size > mostJoinedBytes ? at : size);
  first.writeInt32BE(size - 4, 0);
  first.writeInt16BE(api.apiKey, 4);
  first.writeInt16BE(api.apiVersion, 6);
  first.writeInt32BE(correlationId, 8);
  first.writeInt16BE(clientId.length, 12);
  first.set(clientId, 14);
  if (first.length < size) return [first, ...body];
  for (const piece of body) {
    first.set(piece, at);
    at += piece.length;
  }
  return [first];
}

/** Returns a function that takes a socket's chunks and calls `onFrame` with each whole response. */
export function frameSplitter(onFrame: (frame: Buffer) => void): (chunk: Buffer) => void {
  const size = Buffer.alloc(4);
  /** What is being filled: `size`, or the frame that it announced. */
  let target = size;
  let filled = 0;
  return (chunk) => {
    const startsFrame = target === size && filled === 0 && chunk.length >= 8;
    if (startsFrame && chunk.readUInt32BE(0) === chunk.length - 4) return onFrame(chunk.subarray(4));
    for (let at = 0; at < chunk.length; ) {
      const copied = chunk.copy(target, filled, at);
      at += copied;
      filled += copied;
      if (filled < target.length) return;
      filled = 0;
      if (target === size) {
        const length = size.readUInt32BE(0);
        if (length < 4 || length > maxFrameBytes) {
          throw new Error('the answer is not in the Kafka protocol, or is over 128 MiB');
        }
        target = Buffer.allocUnsafe(length);
      } else {
        const frame = target;
        target = size;
        onFrame(frame);
      }
    }
  };
}
