/** The far end of one of the router's links. Frames enter it as a driver would hand them over, and leave one by one. */
import { readSync, writevSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Lab, ROOT, SERVER } from '../../lab/support/lab';
import type { Machine } from '../../lab/support/machine';
import { build, CHECKSUM_AT, ETHERNET, ipHeader, type Path, pathOf, type Segment, sum } from './frames';
import { BUFFERS, type BufferKind, openTap, VNET_HEADER } from './tap';

export const CHECKSUMS = ['none', 'unnecessary', 'complete', 'partial'] as const;
export type Checksum = (typeof CHECKSUMS)[number];
export type Side = 'lan' | 'wan';

/** How the router's driver receives a frame. */
export interface Driver {
  buffer: BufferKind;
  checksum: Checksum;
}
export const USUAL_DRIVER: Driver = { buffer: 'page fragment', checksum: 'unnecessary' };

const OBJECT = join(ROOT, 'build/guests/states.o');
/** As in states.c. */
const VERIFIED = 0xcc;
const TAP_MAC = '02:00:00:00:00:7a';
const GRE_ENDS: [string, string] = ['198.18.0.2', '198.18.0.1'];
const GRE_PATH = pathOf(GRE_ENDS);
const SPLIT_AT = 192;
/** GRO waits this many nanoseconds for more of a train. */
const FLUSH_TIMEOUT = 500_000;

const macBytes = (mac: string) => Buffer.from(mac.trim().replaceAll(':', ''), 'hex');
const NO_OFFLOAD = Buffer.alloc(VNET_HEADER);

/** The kernel sums a GRE packet to check it, and the frame inside keeps that sum: CHECKSUM_COMPLETE. */
function inGre(frame: Buffer) {
  const gre = Buffer.of(0x80, 0, 0x65, 0x58, 0, 0, 0, 0);
  gre.writeUInt16BE(0xffff - sum(frame, sum(gre)), 4);
  const ethernet = macBytes(`${TAP_MAC}020000000001:0800`);
  return Buffer.concat([ethernet, ipHeader(GRE_PATH[0], 47, gre.length + frame.length), gre, frame]);
}

/** Returns a function that gives the number of merged packets that `device` has received, by their checksum state. */
export function addWitness(machine: Machine, device: string) {
  const filters = machine.run(`tc qdisc add dev ${device} ${device === 'lan0' ? 'clsact' : 'ingress'} 2>/dev/null || :
    tc filter add dev ${device} ingress pref 1 bpf da object-file ${OBJECT} section tc/witness
    tc filter show dev ${device} ingress pref 1`);
  const [map] = JSON.parse(machine.run(`bpftool --json prog show id ${/ id (\d+)/.exec(filters)[1]}`)).map_ids;
  return () => {
    const entries = JSON.parse(machine.run(['bpftool', '--json', 'map', 'dump', 'id', `${map}`]));
    const [partial, unnecessary, complete] = entries.map(
      ({ value }) => new Uint32Array(Uint8Array.from(value, Number).buffer)[0],
    );
    return { partial, unnecessary, complete };
  };
}

export class Wire {
  readonly machine: Machine;
  /** The two ends of the link. */
  readonly far: string;
  readonly near: string;
  private readonly taps: Record<string, number> = {};
  private readonly routerMac: Buffer;
  private readonly inbox = Buffer.alloc(2048);

  constructor(
    private readonly lab: Lab,
    side: Side,
  ) {
    [this.machine, this.far, this.near] = side === 'lan' ? [lab.lan, 'eth0', 'lan0'] : [lab.isp, 'ce0', 'wan0'];
    const { machine, far, near } = this;
    this.routerMac = macBytes(lab.ce.run(`cat /sys/class/net/${near}/address`));
    const taps = Object.keys(BUFFERS).map((kind: BufferKind, index) => {
      this.taps[kind] = openTap(machine, `feed${index}`, kind);
      return `feed${index}`;
    });
    const capture = (pref: number, match: string) =>
      `tc filter add dev ${far} ingress pref ${pref} protocol ${match} action mirred egress redirect dev feed0`;
    // A veth leaves a packet to GRO only if its peer could not have sent a larger one.
    machine.run(`sysctl -qw net.ipv6.conf.default.disable_ipv6=1; ethtool -K ${far} tso off >/dev/null
      ip address add ${GRE_ENDS[1]}/32 dev lo
      ip link add summed type gretap remote ${GRE_ENDS[0]} local ${GRE_ENDS[1]} icsum
      for feed in summed ${taps.join(' ')}; do
        sysctl -qw net.ipv6.conf.$feed.disable_ipv6=1 net.ipv4.conf.$feed.rp_filter=0
        ethtool -K $feed gro off; ip link set $feed address ${TAP_MAC} up; tc qdisc add dev $feed ingress
        tc filter add dev $feed ingress pref 1 protocol ip u32 match ip protocol 47 0xff action pass
        tc filter add dev $feed ingress pref 3 matchall action mirred egress redirect dev ${far}
        [ $feed = summed ] || tc filter add dev $feed ingress pref 2 bpf da object-file ${OBJECT} section tc/card
      done
      tc qdisc add dev ${far} ingress
      ${capture(2, `ip u32 match ip ${side === 'lan' ? 'src' : 'dst'} ${SERVER}`)}
      ${capture(3, 'ipv6 u32 match ip6 dst 2001:db8:ffff::/48')}`);
    lab.ce.run(`echo ${FLUSH_TIMEOUT} >/sys/class/net/${near}/gro_flush_timeout`);
  }

  /** Sets features of the router's device, in ethtool's words. */
  configure(features: string) {
    this.lab.ce.run(`ethtool -K ${this.near} ${features}`);
  }

  private frame(path: Path, segment: Segment, id: number, checksum: Checksum) {
    const { packet, transportAt } = build(path, segment, id, checksum === 'partial');
    const source = Buffer.of(2, 0, 0, 0, 0, checksum === 'unnecessary' ? VERIFIED : 1);
    const type = packet[0] >> 4 === 6 ? Buffer.of(0x86, 0xdd) : Buffer.of(8, 0);
    const frame = Buffer.concat([this.routerMac, source, type, packet]);
    if (checksum !== 'partial') return [NO_OFFLOAD, checksum === 'complete' ? inGre(frame) : frame];
    const needsChecksum = Uint16Array.of(0, 0, 0, ETHERNET + transportAt, CHECKSUM_AT[segment.protocol]);
    return [Buffer.from(needsChecksum.buffer).fill(1, 0, 1), frame];
  }

  /** Returns a function that sends the segments back to back. */
  prepare(path: Path, segments: readonly Segment[], { buffer, checksum }: Driver) {
    const writes = segments.map((segment, id) => {
      const [header, frame] = this.frame(path, segment, id, checksum);
      const start = Buffer.concat([header, frame.subarray(0, SPLIT_AT)]);
      return frame.length > SPLIT_AT ? [start, frame.subarray(SPLIT_AT)] : [start];
    });
    return () => {
      for (const parts of writes) writevSync(this.taps[buffer], parts);
    };
  }

  /** The IP packets that the router has sent since the last call. */
  drain() {
    const packets: Buffer[] = [];
    try {
      for (;;) {
        const length = readSync(this.taps['page fragment'], this.inbox);
        packets.push(Buffer.from(this.inbox.subarray(VNET_HEADER + ETHERNET, length)));
      }
    } catch (error) {
      if (error.code !== 'EAGAIN') throw error;
    }
    return packets;
  }

  /** Waits for `count` packets. Returns what has come, also if that is fewer or more. */
  async receive(count: number, seconds = 10) {
    const deadline = performance.now() + seconds * 1000;
    const packets = this.drain();
    while (packets.length < count && performance.now() < deadline) {
      await sleep(1);
      packets.push(...this.drain());
    }
    return packets;
  }
}
