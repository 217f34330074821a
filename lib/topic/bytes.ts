import { KitError } from '../errors.ts';
import type { Codec } from './codec.ts';

/** Bytes as they are. Their JSON form is a base64 string. */
export function bytes(): Codec<Buffer, Uint8Array> {
  return {
    format: 'bytes',
    encode(value, { field }) {
      if (value instanceof Uint8Array) return asBuffer(value);
      throw new KitError('ENCODE_FAILED', `The ${field} must be a Buffer or a Uint8Array.`);
    },
    encodeJson(text, { field }) {
      const decoded = decodeBase64(JSON.parse(text));
      if (decoded) return decoded;
      throw new KitError('ENCODE_FAILED', `The ${field} must be a base64 string.`);
    },
    decode: (value) => value,
  };
}

/** A Buffer over the same memory. */
export function asBuffer(value: Uint8Array): Buffer {
  return Buffer.isBuffer(value) ? value : Buffer.from(value.buffer, value.byteOffset, value.byteLength);
}

/** Standard or URL-safe base64, padded or not. Undefined for anything else, which `Buffer.from` would half read. */
export function decodeBase64(text: unknown): Buffer | undefined {
  if (typeof text !== 'string' || !/^[\w+/-]*={0,2}$/.test(text)) return undefined;
  if (text.endsWith('=') ? text.length % 4 !== 0 : text.length % 4 === 1) return undefined;
  return Buffer.from(text, 'base64');
}
