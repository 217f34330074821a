import { randomFillSync } from 'node:crypto';

const idsAtOnce = 128;
const entropy = Buffer.allocUnsafeSlow(16 * idsAtOnce);
let used = entropy.length;

const digits = Buffer.from('0123456789abcdef');
const text = Buffer.from('xxxxxxxx-xxxx-xxxx-xxxx-xxxxxxxxxxxx');
/** Where each byte's two digits go. */
const places = [0, 2, 4, 6, 9, 11, 14, 16, 19, 21, 24, 26, 28, 30, 32, 34];

/** A version 4 UUID. Node's `randomUUID` joins twenty strings, which would double what a record allocates. */
export function randomEventId(): string {
  if (used === entropy.length) {
    randomFillSync(entropy);
    used = 0;
  }
  entropy[used + 6] = ((entropy[used + 6] as number) & 0x0f) | 0x40;
  entropy[used + 8] = ((entropy[used + 8] as number) & 0x3f) | 0x80;
  for (const place of places) {
    const byte = entropy[used++] as number;
    text[place] = digits[byte >> 4] as number;
    text[place + 1] = digits[byte & 15] as number;
  }
  return text.toString('latin1');
}
