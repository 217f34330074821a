import type { CompressionCodec } from './codec.ts';

/** In the order of their ids in a batch's attributes. */
export const compressionNames = ['none', 'gzip', 'snappy', 'lz4', 'zstd'] as const;

export type Compression = (typeof compressionNames)[number];

export interface Compressor {
  readonly id: number;
  compress(bytes: Buffer): Buffer;
}

export const codecLoaders: Record<Exclude<Compression, 'none'>, () => Promise<CompressionCodec>> = {
  gzip: () => import('./gzip.ts'),
  snappy: () => import('./snappy.ts'),
  lz4: () => import('./lz4.ts'),
  zstd: () => import('./zstd.ts'),
};

export async function loadCompressor(name: Exclude<Compression, 'none'>): Promise<Compressor> {
  return { id: compressionNames.indexOf(name), compress: (await codecLoaders[name]()).compress };
}
