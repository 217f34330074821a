/** Lends the memory of batches. Fresh memory costs page faults and full garbage collections. */
export interface BufferPool {
  take(size: number): Buffer;
  /** Only once no socket can still be reading it. */
  give(buffer: Buffer): void;
}

/** Node pools smaller buffers itself. */
const smallestBytes = 16 * 1024;
const mostKeptBytes = 8 * 1024 * 1024;

export function createBufferPool(): BufferPool {
  /** By size, which is a power of two. */
  const free = new Map<number, Buffer[]>();
  let keptBytes = 0;
  return {
    take(size) {
      if (size < smallestBytes) return Buffer.allocUnsafe(size);
      const rounded = 2 ** Math.ceil(Math.log2(size));
      const kept = free.get(rounded)?.pop();
      if (kept) keptBytes -= rounded;
      return kept ?? Buffer.allocUnsafeSlow(rounded);
    },
    give(buffer) {
      if (buffer.length < smallestBytes || keptBytes + buffer.length > mostKeptBytes) return;
      keptBytes += buffer.length;
      if (!free.get(buffer.length)?.push(buffer)) free.set(buffer.length, [buffer]);
    },
  };
}
