import { decodeUtf8 } from '../topic/utf8.ts';
import { Malformed } from './values.ts';

// A string cut from another keeps that one alive, so only small payloads are converted whole.
const largestConverted = 2048;

/**
 * Reads the strings of one payload. Leaving JavaScript costs more than a short string does, so a small
 * payload is converted once, and its ASCII strings are cut from that.
 */
export class TextRanges {
  readonly #bytes: Buffer;
  #latin1: string | undefined;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
  }

  read(start: number, end: number): string {
    const bytes = this.#bytes;
    if (bytes.length <= largestConverted) {
      let bits = 0;
      for (let at = start; at < end; at++) bits |= bytes[at] as number;
      if (bits < 0x80) {
        this.#latin1 ??= bytes.toString('latin1');
        return this.#latin1.slice(start, end);
      }
    }
    const text = decodeUtf8(bytes.subarray(start, end));
    if (text === undefined) throw new Malformed('a string is not UTF-8');
    return text;
  }
}
