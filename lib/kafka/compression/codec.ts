export interface CompressionCodec {
  compress(bytes: Buffer): Buffer;
  decompress(bytes: Buffer, maxBytes: number): Buffer | Promise<Buffer>;
}

export class DecompressionLimitError extends Error {}

/** Gathers decompressed pieces up to a limit. */
export function boundedOutput(maxBytes: number) {
  const pieces: Uint8Array[] = [];
  let size = 0;
  /** Throws unless `bytes` more would fit. */
  const expect = (bytes: number): void => {
    if (size + bytes > maxBytes) throw new DecompressionLimitError();
  };
  return {
    expect,
    add(piece: Uint8Array): void {
      expect(piece.length);
      size += piece.length;
      pieces.push(piece);
    },
    join: (): Buffer => Buffer.concat(pieces, size),
  };
}
