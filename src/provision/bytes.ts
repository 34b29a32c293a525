import { MapceError, quote } from '../errors';
import { tidy } from './values';

/** A big-endian number of up to 6 bytes. The caller has checked that they are there. */
export function readUint(bytes: Uint8Array, offset: number, size: number): number {
  let value = 0;
  for (let at = offset; at < offset + size; at++) value = value * 256 + (bytes[at] ?? 0);
  return value;
}

/** A number as `size` big-endian bytes. */
export function uintBytes(value: number, size: number): Uint8Array {
  return Uint8Array.from({ length: size }, (_, at) => Math.floor(value / 256 ** (size - 1 - at)) % 256);
}

export function concatBytes(parts: readonly ArrayLike<number>[]): Uint8Array {
  const bytes = new Uint8Array(parts.reduce((size, part) => size + part.length, 0));
  let at = 0;
  for (const part of parts) {
    bytes.set(part, at);
    at += part.length;
  }
  return bytes;
}

export function formatHex(bytes: Uint8Array): string {
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join('');
}

/** Takes either case, `0x`, and spaces, colons, commas or dashes between the digits. */
export function parseHex(text: string): Uint8Array {
  const words = tidy(text).replace(/\b0x|\\x/g, ' ');
  // dhclient and others write a byte between colons without its leading zero.
  const padded = /^[0-9a-f]{1,2}(?::[0-9a-f]{1,2})+$/.test(words) ? words.replace(/\b\w\b/g, '0$&') : words;
  const digits = padded.replace(/[\s:,-]/g, '');
  const stray = /[^0-9a-f]/.exec(digits);
  if (stray)
    throw new MapceError(`${quote(stray[0])} is not a hex digit; give only 0-9 and a-f, with spaces or colons`);
  if (digits === '') throw new MapceError('the hex is empty; give whole options, with code and length');
  if (digits.length % 2)
    throw new MapceError(`the hex has ${digits.length} digits, so one is missing or spare; copy it again`);
  const bytes = new Uint8Array(digits.length / 2);
  for (let at = 0; at < bytes.length; at++) bytes[at] = Number.parseInt(digits.slice(2 * at, 2 * at + 2), 16);
  return bytes;
}
