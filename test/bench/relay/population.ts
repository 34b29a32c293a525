/** The benchmark's subscribers: 64 to an IPv4 address, each with a /56. frames.c steps through them. */
import { bits6, embed, sum16 } from '../../lab/packets/support/arithmetic';
import { BR, DMR, type Mode, SERVER } from '../../lab/support/lab';

export const PER_RULE = 1024;
export const [POOL4, POOL6] = ['100.64.0.0/10', '3fff::/32'];
/** Subscriber 0. */
export const FIRST = { ipv4: '100.64.0.0', ipv6: '3fff::6440:0:0' };

const ipv4Of = (subscriber: number) => `100.64.${subscriber >> 14}.${(subscriber >> 6) & 255}`;
const prefixOf = (subscriber: number) =>
  `3fff:0:${(subscriber >> 8).toString(16)}:${((subscriber & 255) << 8).toString(16)}::`;

/** A table for at least this many subscribers. */
export function ruleFile(mode: Mode, subscribers: number) {
  const rows = (count: number, row: (index: number) => string) =>
    Array.from({ length: count }, (_, index) => `${row(index)}\n`).join('');
  if (mode === 'lw4o6')
    return `type,ipv6prefix,ipv4prefix,offset,psidlen,psid,br\n${rows(subscribers, (at) => `lw4o6,${prefixOf(at)}/56,${ipv4Of(at)},6,6,${at & 63},${BR}`)}`;
  const relay = mode === 'map-t' ? `dmr=${DMR}` : `br=${BR}`;
  const rule = (first: number) => `ipv6prefix=${prefixOf(first)}/46,ipv4prefix=${ipv4Of(first)}/28,ealen=10,${relay}`;
  return rows(Math.ceil(subscribers / PER_RULE), (at) => rule(at * PER_RULE));
}

/** How IPv4 crosses the access network. */
export type Carriage = 'native' | 'translated' | 'tunnelled';

export const MACS = { relay: '02:00:00:00:00:02', neighbour: '02:00:00:00:00:01' };
const PORT = 0x8000;
const FRAME_SIZE = 128;

const bytes4 = (address: string) => Buffer.from(address.split('.').map(Number));
const bytes6 = (address: string) =>
  Buffer.from(
    bits6(address)
      .match(/.{8}/g)
      .map((byte) => Number.parseInt(byte, 2)),
  );
const halves = (...values: number[]) => Buffer.from(Uint16Array.from(values).buffer).swap16();

/** UDP in the smallest Ethernet frame, as frames.c takes it. `upward` is from the subscriber. */
export function job(carriage: Carriage, upward: boolean, ifindex: number, subscribers: number) {
  const ends = <T>(subscriber: T, server: T) => (upward ? [subscriber, server] : [server, subscriber]);
  const udp = Buffer.concat([halves(...ends(PORT, 443), 26, 1)], 26);
  const ipv4 = Buffer.concat([halves(0x4500, 46, 0, 0x4000, 0x4011, 0), ...ends(FIRST.ipv4, SERVER).map(bytes4)]);
  ipv4.writeUInt16BE(0xffff - sum16(ipv4), 10);
  const ipv6 = (next: number, length: number, to: string) =>
    Buffer.concat([halves(0x6000, 0, length, (next << 8) | 64), bytes6(FIRST.ipv6), bytes6(to)]);
  const headers = {
    native: [ipv4],
    translated: [ipv6(17, 26, embed(DMR, SERVER))],
    tunnelled: [ipv6(4, 46, BR), ipv4],
  }[upward ? carriage : 'native'];
  const isIPv6 = headers[0] !== ipv4;
  const ethernet = Buffer.from(`${MACS.relay}${MACS.neighbour}${isIPv6 ? '86dd' : '0800'}`.replaceAll(':', ''), 'hex');
  const frame = Buffer.concat([ethernet, ...headers, udp]);
  const [udpAt, hasIPv4] = [frame.length - udp.length, headers.includes(ipv4)];
  const places = [isIPv6 ? 22 : 0, hasIPv4 ? udpAt - (upward ? 8 : 4) : 0, udpAt + (upward ? 0 : 2), udpAt - 10];
  const words = Uint32Array.of(frame.length, ifindex, subscribers, ...places, 0);
  return Buffer.concat([Buffer.concat([frame], FRAME_SIZE), Buffer.from(words.buffer)]);
}
