import { KitError } from '../../errors.ts';
import { DecompressionLimitError } from './codec.ts';
import { codecLoaders, compressionNames } from './index.ts';

/** Undoes the compression with that id, and stops as soon as the output would pass `maxBytes`. */
export async function decompress(id: number, bytes: Buffer, maxBytes: number): Promise<Buffer> {
  const name = compressionNames[id];
  if (name === 'none') return bytes;
  if (!name)
    throw new KitError('DECODE_FAILED', `Compression codec ${id} is unknown to this version of the kit.`);
  const codec = await codecLoaders[name]();
  try {
    return await codec.decompress(bytes, maxBytes);
  } catch (cause) {
    const tooLarge = cause instanceof DecompressionLimitError;
    const problem = tooLarge ? `expands to more than ${maxBytes} bytes` : 'is corrupt';
    throw new KitError('DECODE_FAILED', `The ${name} data ${problem}.`, { cause });
  }
}
