/** TCP and UDP segments as bytes. A guest has no scapy, and is too slow for it. */
import assert from 'node:assert/strict';
import { bits4, bits6, embed } from '../../lab/packets/support/arithmetic';
import { BR, DMR, SERVER, type Subscriber } from '../../lab/support/lab';

export const ETHERNET = 14;
export const PROTOCOL_NUMBERS = { tcp: 6, udp: 17 };
export const CHECKSUM_AT = { tcp: 16, udp: 6 };
export const FLAGS = { fin: 1, syn: 2, rst: 4, psh: 8, ack: 16, ece: 64, cwr: 128 };
export type Protocol = keyof typeof PROTOCOL_NUMBERS;

export interface Segment {
  protocol: Protocol;
  sourcePort: number;
  destinationPort: number;
  data: Buffer;
  tcp?: { seq: number; ack: number; flags: number; options: Buffer };
}

/** The addresses of each IP header, the outermost first. */
export type Path = readonly (readonly [source: Buffer, destination: Buffer])[];

export function addressBytes(address: string) {
  const bits = (address.includes(':') ? bits6 : bits4)(address);
  return Buffer.from(bits.match(/.{8}/g).map((byte) => Number.parseInt(byte, 2)));
}

export const pathOf = (...pairs: [string, string][]): Path =>
  pairs.map(([source, destination]) => [addressBytes(source), addressBytes(destination)]);

export const reversed = (path: Path): Path => path.map(([source, destination]) => [destination, source]);

/** From the router to the server, on the WAN. */
export function wanPath({ mode, ipv4, ipv6 }: Subscriber) {
  return mode === 'map-t' ? pathOf([ipv6, embed(DMR, SERVER)]) : pathOf([ipv6, BR], [ipv4, SERVER]);
}

/** RFC 1071. */
export function sum(bytes: Buffer, start = 0) {
  let total = start;
  for (let at = 0; at < bytes.length; at += 2) total += bytes[at] * 256 + (at + 1 < bytes.length ? bytes[at + 1] : 0);
  return total % 0xffff || 0xffff;
}

export function ipHeader([source, destination]: Path[0], protocol: number, length: number, id = 0) {
  if (source.length === 16) {
    return Buffer.concat([Buffer.of(0x60, 0, 0, 0, length >> 8, length, protocol, 64), source, destination]);
  }
  const total = 20 + length;
  const fixed = Buffer.of(0x45, 0, total >> 8, total, id >> 8, id, 0x40, 0, 64, protocol, 0, 0);
  const header = Buffer.concat([fixed, source, destination]);
  header.writeUInt16BE(0xffff - sum(header), 10);
  return header;
}

function pseudoSum(path: Path, protocol: Protocol, length: number) {
  const [source, destination] = path.at(-1);
  return sum(source, sum(destination, PROTOCOL_NUMBERS[protocol] + length));
}

function transportHeader({ sourcePort, destinationPort, data, tcp }: Segment) {
  const header = Buffer.alloc(tcp ? 20 + tcp.options.length : 8);
  header.writeUInt16BE(sourcePort, 0);
  header.writeUInt16BE(destinationPort, 2);
  if (!tcp) {
    header.writeUInt16BE(8 + data.length, 4);
    return header;
  }
  header.writeUInt32BE(tcp.seq, 4);
  header.writeUInt32BE(tcp.ack, 8);
  header.set([header.length << 2, tcp.flags, 0xff, 0xff], 12);
  header.set(tcp.options, 20);
  return header;
}

/** An IP packet, and where its transport header starts. A `partial` checksum is left for a network card to finish. */
export function build(path: Path, segment: Segment, id: number, partial = false) {
  const { protocol, data } = segment;
  const transport = transportHeader(segment);
  const pseudo = pseudoSum(path, protocol, transport.length + data.length);
  const checksum = partial ? pseudo : 0xffff - sum(data, sum(transport, pseudo)) || 0xffff;
  transport.writeUInt16BE(checksum, CHECKSUM_AT[protocol]);
  const parts = [transport, data];
  let [next, length] = [PROTOCOL_NUMBERS[protocol], transport.length + data.length];
  for (const addresses of path.toReversed()) {
    parts.unshift(ipHeader(addresses, next, length, id));
    [next, length] = [4, length + parts[0].length];
  }
  return { packet: Buffer.concat(parts), transportAt: length - transport.length - data.length };
}

/** Throws unless the packet took `path`, and each of its lengths and checksums is right. */
export function parse(path: Path, packet: Buffer): Segment {
  let [rest, next] = [packet, 4];
  for (const [source, destination] of path) {
    const ipv6 = source.length === 16;
    const header = rest.subarray(0, ipv6 ? 40 : 20);
    assert.ok(next === 4 && header[0] >> 4 === (ipv6 ? 6 : 4), 'a wrong IP version');
    assert.ok(header.subarray(ipv6 ? 8 : 12).equals(Buffer.concat([source, destination])), 'wrong addresses');
    assert.equal(ipv6 ? header.readUInt16BE(4) + 40 : header.readUInt16BE(2), rest.length, 'a wrong IP length');
    assert.ok(ipv6 || sum(header) === 0xffff, 'a wrong IP checksum');
    [rest, next] = [rest.subarray(header.length), header[ipv6 ? 6 : 9]];
  }
  assert.ok(next === PROTOCOL_NUMBERS.tcp || next === PROTOCOL_NUMBERS.udp, `protocol ${next}`);
  const protocol = next === PROTOCOL_NUMBERS.tcp ? 'tcp' : 'udp';
  assert.equal(sum(rest, pseudoSum(path, protocol, rest.length)), 0xffff, 'a wrong transport checksum');
  const ports = { protocol, sourcePort: rest.readUInt16BE(0), destinationPort: rest.readUInt16BE(2) } as const;
  if (protocol === 'udp') {
    assert.equal(rest.readUInt16BE(4), rest.length, 'a wrong UDP length');
    return { ...ports, data: rest.subarray(8) };
  }
  const end = (rest[12] >> 4) * 4;
  const tcp = {
    seq: rest.readUInt32BE(4),
    ack: rest.readUInt32BE(8),
    flags: rest[13],
    options: rest.subarray(20, end),
  };
  return { ...ports, data: rest.subarray(end), tcp };
}
