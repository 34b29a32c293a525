/** Addresses and prefixes as numbers. Under QuickJS ipaddr.js takes three times as long to parse, which 1,000 rules feel. */
import { MapceError, quote } from '../errors';
import type { IPv4, IPv6, Prefix4, Prefix6 } from './types';

function readIPv4(text: string): IPv4 | undefined {
  // A leading zero means octal to some programs, so it passes only where both readings agree.
  const match = /^(0*[0-7]|[1-9]\d*)\.(0*[0-7]|[1-9]\d*)\.(0*[0-7]|[1-9]\d*)\.(0*[0-7]|[1-9]\d*)$/.exec(text);
  if (!match) return undefined;
  let address = 0;
  for (let group = 1; group <= 4; group++) {
    const octet = Number(match[group]);
    if (octet > 255) return undefined;
    address = address * 256 + octet;
  }
  return address;
}

function hexDigits(groups: string): string {
  let digits = '';
  if (groups)
    for (const group of groups.split(':')) digits += group && group.length <= 4 ? group.padStart(4, '0') : '?';
  return digits;
}

function readIPv6(text: string): IPv6 | undefined {
  if (text.includes('.')) {
    const start = text.lastIndexOf(':') + 1;
    const ipv4 = readIPv4(text.slice(start));
    if (ipv4 === undefined || text.indexOf('.') < start) return undefined;
    return readIPv6(`${text.slice(0, start)}${(ipv4 >>> 16).toString(16)}:${(ipv4 & 0xffff).toString(16)}`);
  }
  const gap = text.indexOf('::');
  const head = hexDigits(gap < 0 ? text : text.slice(0, gap));
  const tail = gap < 0 ? '' : hexDigits(text.slice(gap + 2));
  const missing = 32 - head.length - tail.length;
  if ((gap < 0 ? missing !== 0 : missing <= 0) || !/^[0-9a-fA-F]*$/.test(head + tail)) return undefined;
  return BigInt(`0x${head}${'0'.repeat(missing)}${tail}`);
}

function refuse(text: string, kind: string, example: string): never {
  throw new MapceError(`${quote(text)} is not ${kind}; write it like ${example}`);
}

export function parseIPv4(text: string): IPv4 {
  return readIPv4(text) ?? refuse(text, 'an IPv4 address', '192.0.2.1');
}

export function parseIPv6(text: string): IPv6 {
  return readIPv6(text) ?? refuse(text, 'an IPv6 address', '2001:db8::1');
}

function splitLength(text: string, bits: number): [address: string, length: number] | undefined {
  const slash = text.indexOf('/');
  const length = text.slice(slash + 1);
  return slash > 0 && /^\d{1,3}$/.test(length) && Number(length) <= bits
    ? [text.slice(0, slash), Number(length)]
    : undefined;
}

/** Clears the bits past the length. */
export function parsePrefix4(text: string): Prefix4 {
  const parts = splitLength(text, 32) ?? refuse(text, 'an IPv4 prefix with a length from 0 to 32', '192.0.2.0/24');
  return prefix4(parseIPv4(parts[0]), parts[1]);
}

/** Clears the bits past the length. */
export function parsePrefix6(text: string): Prefix6 {
  const parts = splitLength(text, 128) ?? refuse(text, 'an IPv6 prefix with a length from 0 to 128', '2001:db8::/56');
  return prefix6(parseIPv6(parts[0]), parts[1]);
}

/** The prefix of this length that holds the address. */
export function prefix4(address: IPv4, length: number): Prefix4 {
  return { address: length === 0 ? 0 : (address & (-1 << (32 - length))) >>> 0, length };
}

/** The prefix of this length that holds the address. */
export function prefix6(address: IPv6, length: number): Prefix6 {
  const rest = BigInt(128 - length);
  return { address: (address >> rest) << rest, length };
}

export function contains4(outer: Prefix4, inner: Prefix4): boolean {
  return outer.length <= inner.length && prefix4(inner.address, outer.length).address === outer.address;
}

export function contains6(outer: Prefix6, inner: Prefix6): boolean {
  return outer.length <= inner.length && (outer.address ^ inner.address) >> BigInt(128 - outer.length) === 0n;
}

export function formatIPv4(address: IPv4): string {
  return `${address >>> 24}.${(address >>> 16) & 255}.${(address >>> 8) & 255}.${address & 255}`;
}

/** RFC 5952 4: the first of the longest runs of two or more zero groups becomes `::`. */
/** Exactly 32 digits. QuickJS prints one zero too many when the top bit is set, as it is in fe80:: and fd00::. */
export function ipv6ToHex(address: IPv6): string {
  return address.toString(16).padStart(32, '0').slice(-32);
}

/** In place of `BigInt.asUintN`, which in QuickJS gives a negative result when `count` fills its machine words. */
export function lowBits(value: bigint, count: number): bigint {
  return value & ((1n << BigInt(count)) - 1n);
}

export function formatIPv6(address: IPv6): string {
  const digits = ipv6ToHex(address);
  let text = ':';
  for (let at = 0; at < 32; at += 4) text += `${Number.parseInt(digits.slice(at, at + 4), 16).toString(16)}:`;
  for (let run = ':0:0:0:0:0:0:0:0:'; run.length > 3; run = run.slice(2)) {
    const start = text.indexOf(run);
    if (start >= 0) return `${text.slice(1, Math.max(start, 1))}::${text.slice(start + run.length, -1)}`;
  }
  return text.slice(1, -1);
}

export function formatPrefix4({ address, length }: Prefix4): string {
  return `${formatIPv4(address)}/${length}`;
}

export function formatPrefix6({ address, length }: Prefix6): string {
  return `${formatIPv6(address)}/${length}`;
}

export function ipv6ToBytes(address: IPv6): Uint8Array {
  const view = new DataView(new ArrayBuffer(16));
  view.setBigUint64(0, address >> 64n);
  view.setBigUint64(8, address);
  return new Uint8Array(view.buffer);
}

/** Takes the first 16 bytes, or pads fewer with zeros, as a prefix on the wire needs. */
export function ipv6FromBytes(bytes: Uint8Array): IPv6 {
  const padded = new Uint8Array(16);
  padded.set(bytes.subarray(0, 16));
  const view = new DataView(padded.buffer);
  return (view.getBigUint64(0) << 64n) | view.getBigUint64(8);
}
