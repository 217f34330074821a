import { KitError } from '../errors.ts';
import type { Codec, CodecContext, Decoder } from './codec.ts';
import { decodeUtf8 } from './utf8.ts';

const escapeBase = 0xdc00;

/**
 * UTF-8 text. A value that is not UTF-8 fails to decode. A key that is not UTF-8 still reaches the
 * handler, with each byte over 0x7F as the lone surrogate U+DC00 + byte: such keys stay distinct,
 * and encode back to the same bytes.
 */
export function text(): Codec<string> {
  return {
    format: 'text',
    encode,
    encodeJson,
    decode: Object.assign(decode, { fromAscii }) satisfies Decoder<string>,
  };
}

const fromAscii = (ascii: string): string => ascii;

function encode(value: string, { field }: CodecContext): Buffer {
  if (typeof value !== 'string') {
    throw new KitError('ENCODE_FAILED', `The ${field} must be a string, not of type ${typeof value}.`);
  }
  if (value.isWellFormed()) return Buffer.from(value);
  // Latin-1 keeps the low byte of each code unit, which undoes the escape.
  if (field === 'key' && !/[\x80-\udc7f\udd00-\uffff]/.test(value)) return Buffer.from(value, 'latin1');
  throw new KitError('ENCODE_FAILED', `The ${field} holds a lone surrogate, which UTF-8 cannot carry.`);
}

function encodeJson(json: string, context: CodecContext): Buffer {
  const value: unknown = JSON.parse(json);
  // A numeric id is a common key; its digits are taken as written.
  return encode(
    typeof value === 'number' && context.field === 'key' ? json.trim() : (value as string),
    context,
  );
}

function decode(bytes: Buffer, { field }: CodecContext): string {
  const decoded = decodeUtf8(bytes);
  if (decoded !== undefined) return decoded;
  if (field === 'key') {
    return bytes
      .toString('latin1')
      .replace(/[\x80-\xff]/g, (byte) => String.fromCharCode(escapeBase + byte.charCodeAt(0)));
  }
  throw new KitError('DECODE_FAILED', 'The value is not UTF-8 text. For binary values, use bytes().');
}
