import { isUtf8 } from 'node:buffer';

/** The text of `bytes`, or undefined if they are not UTF-8. */
export function decodeUtf8(bytes: Buffer): string | undefined {
  const text = bytes.toString();
  // Invalid bytes always leave a replacement character, so clean text needs no second pass.
  return text.includes('\ufffd') && !isUtf8(bytes) ? undefined : text;
}
