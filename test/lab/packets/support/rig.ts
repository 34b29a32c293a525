/**
 * A router with scapy on both of its links, in place of the LAN's hosts and of the IPv6 network. What comes out is
 * compared byte for byte with packets that scapy builds, so every comparison also checks lengths and checksums.
 */
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { after, before, describe } from 'node:test';
import { COUNTERS_MAP, decodeCounters } from '../../../../src/datapath/encode';
import { MAP_MAC } from '../../../../src/datapath/layout';
import { DEFAULT_NAME, deviceName, peerName } from '../../../../src/plan/names';
import { BR, DMR, LAN_HOST, Lab, type Mode, SECOND_LAN_HOST, type Subscriber, subscriber } from '../../support/lab';
import { embed } from './arithmetic';
import { type Fields, fieldsOf, IPv6, type Layer, layer, type Packet, Scapy, withFields } from './scapy';

export const TUNNELS = ['map-e', 'lw4o6'] as const;
/** In an expected packet: an IPv4 identifier that the router is free to choose. */
export const ANY = 'any';

export type Side = 'lan' | 'wan';
export type Seen = Record<Side, Buffer[]>;
export interface Outcome extends Partial<Record<Side, Packet[]>> {
  /** Counters that must grow, and by how much. No other drop counter may. */
  counted?: Record<string, number>;
}

/** No kernel in the lab has this address, so none reacts to what the router sends to it. */
export const SCAPY_MAC = '02:00:00:00:00:01';
export const ROUTER_MAC = '02:00:00:00:00:02';
const hexOf = (mac: string) => mac.replaceAll(':', '');
const ECHO_IN_IPV6 = { 8: 'ICMPv6EchoRequest', 0: 'ICMPv6EchoReply' };

export class Rig {
  readonly lab = new Lab();
  readonly scapy = new Scapy(this.lab.directory, this.lab.lan.namespace);
  line: Subscriber;
  dmr = DMR;
  private readonly flags: string[];
  private applied = '';
  private countersMap?: number;

  /** `flags` go to every `mapce up`. */
  constructor(...flags: string[]) {
    this.flags = flags;
    after(() => this.lab.close());
    const neighbour = `lladdr ${SCAPY_MAC} nud permanent`;
    this.lab.ce.run(`for link in lan0 wan0; do ip link set $link address ${ROUTER_MAC}; done
      for host in ${LAN_HOST} ${SECOND_LAN_HOST}; do ip neighbour replace $host dev lan0 ${neighbour}; done
      ip neighbour replace fe80::1 dev wan0 ${neighbour}
      ethtool -K lan0 tx off
      sysctl -qw net.ipv4.icmp_ratemask=0 net.ipv4.conf.all.rp_filter=0 net.ipv4.conf.lan0.rp_filter=0`);
    this.scapy.call('attach', 'lan', this.lab.lan.namespace, 'eth0');
    this.scapy.call('attach', 'wan', this.lab.isp.namespace, 'ce0');
  }

  up(line: Subscriber, ...flags: string[]) {
    const wanted = JSON.stringify([line, flags]);
    if (wanted !== this.applied) this.lab.ce.up(line, ...this.flags, ...flags);
    [this.line, this.applied] = [line, wanted];
    this.dmr = /dmr=([^,]+)/.exec(line.rule)?.[1] ?? DMR;
  }

  /** Declares the same tests for each mechanism, on the usual subscriber's line unless `lineOf` gives another. */
  each(modes: readonly Mode[], declare: (mode: Mode) => void, lineOf = subscriber) {
    for (const mode of modes) {
      describe(mode, () => {
        before(() => this.up(lineOf(mode)));
        declare(mode);
      });
    }
  }

  get translates() {
    return this.line.mode === 'map-t';
  }

  get mtu() {
    return this.translates ? 1480 : 1460;
  }

  /** The IPv6 address that stands for a host on the IPv4 internet. */
  relayFor(ipv4: unknown) {
    return this.translates ? embed(this.dmr, ipv4 as string) : BR;
  }

  /** An IPv4 packet as it crosses the IPv6 network (RFC 7915 4.1, RFC 2473 5). */
  carry(packet: Packet, outer: Fields): Packet {
    const { tos: tc = 0, ttl: hlim = 64, proto } = fieldsOf(packet);
    if (!this.translates) return [IPv6({ tc, hlim: 64, ...outer }), ...packet];
    const { name, fields } = packet[1] as Layer;
    const next = name === 'ICMP' ? layer(ECHO_IN_IPV6[fields.type as 0], { id: fields.id }) : packet[1];
    return [IPv6({ tc, hlim, nh: proto, ...outer }), next, ...packet.slice(2)];
  }

  toRelay(packet: Packet, outer: Fields = {}) {
    return this.carry(packet, { src: this.line.ipv6, dst: this.relayFor(fieldsOf(packet).dst), ...outer });
  }

  fromRelay(packet: Packet, outer: Fields = {}) {
    return this.carry(packet, { src: this.relayFor(fieldsOf(packet).src), dst: this.line.ipv6, ...outer });
  }

  /** `offload` is a virtio-net header, which leaves checksum or segmentation to the devices on the way. */
  frame(side: string, packet: Packet, offload = Buffer.alloc(10)) {
    const bytes = this.scapy.build(packet);
    const isIPv6 = Buffer.isBuffer(packet[0]) ? side === 'wan' : packet[0].name === 'IPv6';
    const ethernet = `${hexOf(ROUTER_MAC)}${hexOf(SCAPY_MAC)}${isIPv6 ? '86dd' : '0800'}`;
    return [side, offload.toString('hex') + ethernet + bytes.toString('hex')];
  }

  /** Returns all that the router has sent, once it has dealt with the frames. */
  play(frames: string[][]): Seen {
    this.scapy.call('play', frames);
    return { lan: this.collect('lan'), wan: this.collect('wan') };
  }

  /** The packets that have arrived at a port since the last call. */
  collect(port: string, mac = SCAPY_MAC) {
    return (this.scapy.call('collect', port) as string[])
      .filter((frame) => frame.startsWith(hexOf(mac)))
      .map((frame) => Buffer.from(frame.slice(28), 'hex'));
  }

  /** Adds the port `map`, between NAT and the eBPF programs. Returns a function that collects what they deliver. */
  tapMapDevice() {
    this.scapy.call('attach', 'map', this.lab.ce.namespace, deviceName(DEFAULT_NAME));
    return () => this.collect('map', MAP_MAC);
  }

  send(side: Side, ...packets: Packet[]) {
    return this.play(packets.map((packet) => this.frame(side, packet)));
  }

  /** Sends packets, and requires exactly the outcome: a side that it leaves out stays silent. */
  expect(side: Side, packets: Packet[], { counted, ...expected }: Outcome) {
    const send = () => this.assertSeen(this.send(side, ...packets), expected);
    if (counted) this.assertCounts(counted, send);
    else send();
  }

  /** One packet enters on `side`, and leaves on the other. */
  crosses(side: Side, packet: Record<Side, Packet>) {
    const other = side === 'lan' ? 'wan' : 'lan';
    this.expect(side, [packet[side]], { [other]: [packet[other]] });
  }

  /** Each packet is dropped in silence, and counted. */
  drops(side: Side, reason: string, ...packets: Packet[]) {
    this.expect(side, packets, { counted: { [reason]: packets.length } });
  }

  assertSeen(seen: Seen, expected: Outcome) {
    for (const side of ['lan', 'wan'] as const) {
      const wanted = (expected[side] ?? []).map((packet, index) => this.buildLike(packet, seen[side][index]));
      const first = [...wanted, ...seen[side]].findIndex((_, at) => !sameBytes(seen[side][at], wanted[at]));
      if (first < 0) continue;
      const describe = (all: Buffer[]) =>
        `${all.length} on the ${side}; number ${first + 1}:\n${all[first] ? this.scapy.show(all[first]) : 'none'}`;
      assert.equal(describe(seen[side]), describe(wanted));
      assert.deepEqual(seen[side][first], wanted[first]);
    }
  }

  private buildLike(packet: Packet, seen?: Buffer) {
    const depth = packet.findIndex((_, at) => fieldsOf(packet, at)?.id === ANY);
    if (depth < 0) return this.scapy.build(packet);
    return this.scapy.build(withFields(packet, { id: seen?.readUInt16BE(40 * depth + 4) ?? 0 }, depth));
  }

  assertCounts<T>(counted: Record<string, number>, action: () => T) {
    const { drops: dropsBefore, ...eventsBefore } = this.counters();
    const result = action();
    const { drops, ...events } = this.counters();
    const before = { ...dropsBefore, ...eventsBefore };
    const growth = Object.entries({ ...drops, ...events })
      .map(([name, count]) => [name, count - before[name]] as const)
      .filter(([name, grown]) => name in counted || (name in drops && grown > 0));
    assert.deepEqual(Object.fromEntries(growth), counted);
    return result;
  }

  /** What `status` shows, at a fiftieth of its cost. The map outlives every change of the line. */
  counters() {
    const bpftool = (...args: unknown[]) => JSON.parse(`${execFileSync('bpftool', ['-j', ...args.map(String)])}`);
    if (this.countersMap === undefined) {
      const [, program] = / id (\d+)/.exec(this.lab.ce.run(`tc filter show dev ${peerName(0)} ingress`));
      const maps: number[] = bpftool('prog', 'show', 'id', program).map_ids;
      this.countersMap = maps.find((id) => bpftool('map', 'show', 'id', id).name === COUNTERS_MAP);
    }
    const [{ values }] = bpftool('map', 'dump', 'id', this.countersMap);
    return decodeCounters(values.map(({ value }) => Uint8Array.from(value, Number)));
  }
}

const sameBytes = (a?: Buffer, b?: Buffer) => (a && b ? a.equals(b) : a === b);

/** The holder of all of 192.0.2.18. */
export function wholeAddress(mode: Mode): Subscriber {
  const { rule } = subscriber(mode);
  return {
    ...subscriber(mode, 18, 0),
    rule: rule
      .replace('ealen=16', 'ealen=8')
      .replace(/psidlen=8,psid=\d+,/, '')
      .replace('12:3400::', '12::'),
    owns: () => true,
  };
}
