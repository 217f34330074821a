// Integers as Kafka writes them. They are numbers here, exact up to 2^53.

const twoTo32 = 2 ** 32;

export function readInt64(buffer: Buffer, at: number): number {
  return buffer.readInt32BE(at) * twoTo32 + buffer.readUInt32BE(at + 4);
}

export function writeInt64(buffer: Buffer, value: number, at: number): void {
  buffer.writeInt32BE(Math.floor(value / twoTo32), at);
  buffer.writeUInt32BE(value >>> 0, at + 4);
}

/** The bytes that `writeVarint` takes. */
export function varintSize(value: number): number {
  const magnitude = value < 0 ? -value - 1 : value;
  let size = 1;
  for (let limit = 64; magnitude >= limit; limit *= 128) size++;
  return size;
}

/** Writes a zigzag varint and returns the position after it. */
export function writeVarint(buffer: Buffer, value: number, at: number): number {
  // The sign goes in the first byte by itself, because doubling a large value would round it.
  const magnitude = value < 0 ? -value - 1 : value;
  let byte = ((magnitude & 63) << 1) | (value < 0 ? 1 : 0);
  let position = at;
  for (let rest = Math.floor(magnitude / 64); rest > 0; rest = Math.floor(rest / 128)) {
    buffer[position++] = byte | 128;
    byte = rest & 127;
  }
  buffer[position] = byte;
  return position + 1;
}

/** Reads forward through a buffer. Reading past its end throws a RangeError. */
export class WireReader {
  readonly buffer: Buffer;
  at = 0;

  constructor(buffer: Buffer) {
    this.buffer = buffer;
  }

  /** Moves on by `length`, and returns where it was. */
  skip(length: number): number {
    if (length < 0 || this.at + length > this.buffer.length) throw new RangeError('The data ends early.');
    this.at += length;
    return this.at - length;
  }

  int16(): number {
    return this.buffer.readInt16BE(this.skip(2));
  }

  int32(): number {
    return this.buffer.readInt32BE(this.skip(4));
  }

  int64(): number {
    return readInt64(this.buffer, this.skip(8));
  }

  varint(): number {
    let byte = this.buffer[this.skip(1)] as number;
    const negative = byte & 1;
    let magnitude = (byte >> 1) & 63;
    for (let scale = 64; byte & 128; scale *= 128) {
      byte = this.buffer[this.skip(1)] as number;
      magnitude += (byte & 127) * scale;
    }
    return negative ? -magnitude - 1 : magnitude;
  }

  /** A view of the next `length` bytes, or null for a negative length. */
  bytes(length: number): Buffer | null {
    return length < 0 ? null : this.buffer.subarray(this.skip(length), this.at);
  }

  string(): string | undefined {
    return this.bytes(this.int16())?.toString();
  }
}
