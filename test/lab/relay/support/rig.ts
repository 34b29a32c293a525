/** A relay with scapy on both of its links. What comes out is compared byte for byte with packets that scapy builds. */
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { after } from 'node:test';
import { RELAY_COUNTERS } from '../../../../src/datapath/relay/counters';
import { LOOP } from '../../../../src/relay/plan';
import { ANY, ROUTER_MAC } from '../../packets/support/rig';
import { fieldsOf, type Packet, Scapy, withFields } from '../../packets/support/scapy';
import { Lab } from '../../support/lab';
import { addRelay, allowXdp } from './network';
import { type Customer, SHAPES } from './subscribers';

export type Side = 'access' | 'uplink';
export type Seen = Record<Side, Buffer[]>;
export interface Outcome extends Partial<Record<Side, Packet[]>> {
  /** Drop counters that must grow, and by how much. No other may. */
  drops?: Record<string, number>;
}

const SCAPY_MAC = '02:00:00:00:00:01';
const hexOf = (mac: string) => mac.replaceAll(':', '');
export const labelOf = (packet: Buffer) => packet.readUInt32BE(0) & 0xfffff;

/** A packet one hop on. */
export const hopped = (packet: Packet) => withFields(packet, { ttl: (fieldsOf(packet).ttl as number) - 1 });

/** What a subscriber's IPv4 packet looks like on the uplink. Translation has lost its identifier. */
export function onUplink(customer: Customer, packet: Packet) {
  return customer.translates ? withFields(hopped(packet), { id: ANY }) : hopped(packet);
}

export class RelayRig {
  readonly lab = new Lab();
  readonly relay = addRelay(this.lab);
  readonly scapy = new Scapy(this.lab.directory, this.lab.lan.namespace);
  private readonly source: string[];
  private applied?: string;
  private rows: number[];
  private dropsMap: number;

  constructor() {
    const { lab, relay } = this;
    after(() => lab.close());
    relay.run(`for link in access0 uplink0; do ip link set $link address ${ROUTER_MAC}; ethtool -K $link tx off; done
      ip neighbour replace 2001:db8:fffe::1 dev access0 lladdr ${SCAPY_MAC} nud permanent
      ip neighbour replace ${relay.subnet}.1 dev uplink0 lladdr ${SCAPY_MAC} nud permanent`);
    allowXdp(lab, relay);
    this.scapy.call('attach', 'access', lab.isp.namespace, relay.access);
    this.scapy.call('attach', 'uplink', lab.isp.namespace, relay.uplink);
    const texts = Object.values(SHAPES).map(({ text }) => text);
    this.source = ['--rules', lab.write('rules', texts.join('\n'))];
  }

  /** With XDP, unless the flags say otherwise. */
  up(...flags: string[]) {
    if (this.applied !== flags.join()) this.relay.relay(...this.source, ...flags);
    this.applied = flags.join();
  }

  /** `offload` is a virtio-net header, which leaves checksum or segmentation to the devices on the way. */
  frame(side: Side, packet: Packet, offload = Buffer.alloc(10)) {
    const ethernet = `${hexOf(ROUTER_MAC)}${hexOf(SCAPY_MAC)}${side === 'access' ? '86dd' : '0800'}`;
    return [side, offload.toString('hex') + ethernet + this.scapy.build(packet).toString('hex')];
  }

  /** Returns all that the relay has sent, once it has dealt with the frames. */
  play(frames: string[][]): Seen {
    this.scapy.call('play', frames);
    const collect = (side: Side) =>
      (this.scapy.call('collect', side) as string[])
        .filter((frame) => frame.startsWith(hexOf(SCAPY_MAC)))
        .map((frame) => Buffer.from(frame.slice(28), 'hex'));
    return { access: collect('access'), uplink: collect('uplink') };
  }

  send(side: Side, ...packets: Packet[]) {
    return this.play(packets.map((packet) => this.frame(side, packet)));
  }

  /** Sends packets, and requires exactly the outcome: a side that it leaves out stays silent. */
  expect(side: Side, packets: Packet[], { drops, ...expected }: Outcome) {
    const send = () => this.assertSeen(this.send(side, ...packets), expected);
    if (drops) assert.deepEqual(this.dropsOf(send), drops);
    else send();
  }

  drops(side: Side, reason: string, ...packets: Packet[]) {
    this.expect(side, packets, { drops: { [reason]: packets.length } });
  }

  /** A packet crosses each way, several times: the first after a pause is left to the kernel's neighbour table. */
  carries(customer: Customer, protocol = 'UDP', shape = {}) {
    const [sent, received] = [customer.sends(protocol, shape), customer.gets(protocol, shape)];
    const thrice = (packet: Packet) => [packet, packet, packet];
    this.expect('access', thrice(customer.toRelay(sent)), { uplink: thrice(onUplink(customer, sent)) });
    this.expect('uplink', thrice(received), { access: thrice(customer.fromRelay(hopped(received))) });
  }

  assertSeen(seen: Seen, expected: Outcome) {
    for (const side of ['access', 'uplink'] as const) {
      const wanted = (expected[side] ?? []).map((packet, index) => this.buildLike(packet, seen[side][index]));
      const first = [...wanted, ...seen[side]].findIndex(
        (_, at) => seen[side][at]?.toString('hex') !== wanted[at]?.toString('hex'),
      );
      if (first < 0) continue;
      const describe = (all: Buffer[]) =>
        `${all.length} on the ${side}; number ${first + 1}:\n${all[first] ? this.scapy.show(all[first]) : 'none'}`;
      assert.equal(describe(seen[side]), describe(wanted));
      assert.deepEqual(seen[side][first], wanted[first]);
    }
  }

  /** Takes over what the relay is free to choose: an identifier marked so, and a tunnel packet's flow label. */
  private buildLike(packet: Packet, seen?: Buffer) {
    const depth = packet.findIndex((_, at) => fieldsOf(packet, at)?.id === ANY);
    const bytes = this.scapy.build(
      depth < 0 ? packet : withFields(packet, { id: seen?.readUInt16BE(40 * depth + 4) ?? 0 }, depth),
    );
    if (seen && bytes[0] >> 4 === 6 && bytes[6] === 4)
      bytes.writeUInt32BE(bytes.readUInt32BE(0) + (labelOf(seen) || 1));
    return bytes;
  }

  /** The drop counters that an action raises. */
  dropsOf(action: () => void) {
    const before = this.readDrops();
    action();
    const growth = this.readDrops().map((count, at) => [RELAY_COUNTERS[at].replace('drop_', ''), count - before[at]]);
    return Object.fromEntries(growth.filter(([, count]) => count));
  }

  /** What `status` shows, at a small part of its cost. The map outlives every change, and the rules keep their rows. */
  private readDrops() {
    const bpftool = (commands: string[]) =>
      JSON.parse(`${execFileSync('bpftool', ['-j', 'batch', 'file', '-'], { input: commands.join('\n') })}`).map(
        ({ output }) => output,
      );
    if (this.dropsMap === undefined) {
      const [, program] = / id (\d+)/.exec(this.relay.run(`tc filter show dev ${LOOP} ingress`));
      const [{ map_ids }] = bpftool([`prog show id ${program}`]);
      this.dropsMap = bpftool(map_ids.map((id) => `map show id ${id}`)).find(({ name }) => name === 'mapce_drops').id;
      this.rows = Array.from({ length: Object.keys(SHAPES).length + 1 }, (_, row) => row);
    }
    const rows = bpftool(this.rows.map((row) => `map lookup id ${this.dropsMap} key ${row} 0 0 0`));
    const counts = rows.map(({ value }) => new BigInt64Array(Uint8Array.from(value, Number).buffer));
    return RELAY_COUNTERS.map((_, at) => counts.reduce((sum, row) => sum + Number(row[at]), 0));
  }
}
