import protobuf from 'protobufjs';
import { TextRanges } from '../text-range.ts';
import { Malformed } from '../values.ts';

/** The part of protobufjs's reader that is used here and missing from its types. */
interface Sized {
  size(): number;
}

const Base = protobuf.BufferReader as unknown as new (
  bytes: Buffer,
) => Omit<
  protobuf.Reader,
  | 'int64'
  | 'uint64'
  | 'sint64'
  | 'fixed64'
  | 'sfixed64'
  | `${string}64s`
  | 'string'
  | 'stringVerify'
  | 'bytes'
> &
  Sized;

/** protobufjs's reader, with 64-bit integers as bigints. Its generated decoders call these methods by name. */
export class ExactReader extends Base {
  readonly #bytes: Buffer;
  readonly #texts: TextRanges;

  constructor(bytes: Buffer) {
    super(bytes);
    this.discardUnknown = true;
    this.#bytes = bytes;
    this.#texts = new TextRanges(bytes);
  }

  string(): string {
    const start = this.#advance(this.size());
    return this.#texts.read(start, this.pos);
  }

  stringVerify(): string {
    return this.string();
  }

  /** A copy, so that changing a value cannot change the record's raw bytes. */
  bytes(): Buffer {
    const start = this.#advance(this.size());
    return Buffer.from(this.#bytes.subarray(start, this.pos));
  }

  uint64(): bigint {
    // Seven bytes hold 49 bits, which a number keeps exactly.
    let low = 0;
    for (let scale = 1; scale < 2 ** 49; scale *= 128) {
      const byte = this.#byte();
      low += (byte & 0x7f) * scale;
      if (byte < 0x80) return BigInt(low);
    }
    for (let shift = 0, high = 0; shift <= 14; shift += 7) {
      const byte = this.#byte();
      high |= (byte & 0x7f) << shift;
      if (byte < 0x80) return (BigInt(high & 0x7fff) << 49n) | BigInt(low);
    }
    throw new Malformed('an integer has more than 64 bits');
  }

  int64(): bigint {
    return BigInt.asIntN(64, this.uint64());
  }

  sint64(): bigint {
    const zigzag = this.uint64();
    return (zigzag >> 1n) ^ -(zigzag & 1n);
  }

  fixed64(): bigint {
    return this.#bytes.readBigUInt64LE(this.#advance(8));
  }

  sfixed64(): bigint {
    return this.#bytes.readBigInt64LE(this.#advance(8));
  }

  uint64s(items: bigint[]): void {
    this.#packed(items, this.uint64);
  }

  int64s(items: bigint[]): void {
    this.#packed(items, this.int64);
  }

  sint64s(items: bigint[]): void {
    this.#packed(items, this.sint64);
  }

  fixed64s(items: bigint[]): void {
    this.#packed(items, this.fixed64);
  }

  sfixed64s(items: bigint[]): void {
    this.#packed(items, this.sfixed64);
  }

  #packed(items: bigint[], read: () => bigint): void {
    const start = this.#advance(this.size());
    const outerEnd = this.len;
    this.len = this.pos;
    this.pos = start;
    while (this.pos < this.len) items.push(read.call(this));
    this.len = outerEnd;
  }

  #byte(): number {
    return this.#bytes[this.#advance(1)] as number;
  }

  #advance(length: number): number {
    const start = this.pos;
    if (length > this.len - start) throw new Malformed('it ends early');
    this.pos = start + length;
    return start;
  }
}
