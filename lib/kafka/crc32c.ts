const reversedPolynomial = 0x82f63b78;
const slices = 16;

let tables: Int32Array | undefined;

/** Table `n` gives the effect of a byte that is followed by `n` more. */
function buildTables(): Int32Array {
  const built = new Int32Array(256 * slices);
  for (let byte = 0; byte < 256; byte++) {
    let crc = byte;
    for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >>> 1) ^ reversedPolynomial : crc >>> 1;
    built[byte] = crc;
  }
  for (let index = 256; index < built.length; index++) {
    const previous = built[index - 256] as number;
    built[index] = (previous >>> 8) ^ (built[previous & 0xff] as number);
  }
  return built;
}

function fold(table: Int32Array, word: number, base: number): number {
  return (
    (table[base + 768 + (word & 0xff)] as number) ^
    (table[base + 512 + ((word >>> 8) & 0xff)] as number) ^
    (table[base + 256 + ((word >>> 16) & 0xff)] as number) ^
    (table[base + (word >>> 24)] as number)
  );
}

/** The CRC-32C of `bytes`, unsigned, taken 16 bytes at a step. */
export function crc32c(bytes: Uint8Array): number {
  tables ??= buildTables();
  const table = tables;
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const end = bytes.length;
  let crc = -1;
  let at = 0;
  for (; at + slices <= end; at += slices) {
    crc =
      fold(table, view.getInt32(at + 4, true), 2048) ^
      fold(table, view.getInt32(at + 8, true), 1024) ^
      fold(table, view.getInt32(at + 12, true), 0) ^
      fold(table, view.getInt32(at, true) ^ crc, 3072);
  }
  for (; at < end; at++) crc = (crc >>> 8) ^ (table[(crc ^ view.getUint8(at)) & 0xff] as number);
  return ~crc >>> 0;
}
