/** Checksums left to the card, and packets that GRO merges and GSO cuts again. The wire must show no difference. */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { losesChains } from '../support/chains';
import { MODES, SERVER, subscriber, until } from '../support/lab';
import { pseudoSum } from './support/arithmetic';
import { type Crossing, Flow, PROTOCOLS } from './support/flow';
import { Rig, ROUTER_MAC, type Side } from './support/rig';
import {
  behind,
  EncapsulationLimit,
  Fragment,
  IP,
  layer,
  type Packet,
  payload,
  UDP,
  withFields,
} from './support/scapy';

const rig = new Rig();
const [VNET_HEADER, ETHERNET] = [10, 14];
const TRANSPORTS = { udp: { number: 17, checksumAt: 6, header: 8 }, tcp: { number: 6, checksumAt: 16, header: 20 } };
const other = (side: Side) => (side === 'lan' ? 'wan' : 'lan');

/** The frame as a host hands it to a card that computes checksums: the field holds the pseudo-header's sum. */
function unsummed(flow: Flow, side: Side, packet: Packet) {
  const { number, checksumAt, header } = TRANSPORTS[flow.protocol];
  const bytes = rig.scapy.build(packet);
  const at = bytes.length - (packet.at(-1) as Buffer).length - header;
  const ipAt = side === 'wan' && !rig.translates ? 40 : 0;
  bytes.writeUInt16BE(pseudoSum(bytes.subarray(ipAt), at - ipAt, number), at + checksumAt);
  const needsChecksum = Buffer.from(Uint16Array.of(0, 0, 0, ETHERNET + at, checksumAt).buffer).fill(1, 0, 1);
  return rig.frame(side, [bytes], needsChecksum);
}

function crossesUnsummed(flow: Flow, side: Side, crossing: Crossing) {
  rig.assertSeen(rig.play([unsummed(flow, side, crossing[side])]), { [other(side)]: [crossing[other(side)]] });
}

/** Turns GRO on for both links, and lets it wait a moment for more. A veth merges only what its peer cannot segment. */
function setGro(features: string) {
  rig.lab.lan.run('ethtool -K eth0 tso off');
  rig.lab.isp.run('ethtool -K ce0 tso off');
  rig.lab.ce.run(`for link in lan0 wan0; do ethtool -K $link ${features}
    echo 2000000 >/sys/class/net/$link/gro_flush_timeout; done`);
}

for (const side of ['lan', 'wan']) rig.scapy.call('attach', `${side}0`, rig.lab.ce.namespace, `${side}0`);
const afterGro = (side: Side) => rig.collect(`${side}0`, ROUTER_MAC);

/** Sends a train of segments until GRO has merged some. Each time, the same train must come out. */
async function crossesMerged(flow: Flow, side: Side, size: number, adapt = (wan: Packet) => wan) {
  const train = [size, size, size, size, size - 10].map((length, index) => {
    const transport = flow.protocol === 'tcp' ? { seq: 1 + index * size } : {};
    const shape = { id: 100 + index, flags: 'DF', data: payload(length, index), transport };
    const crossing = side === 'lan' ? flow.outbound(shape) : flow.inbound(shape);
    return { ...crossing, wan: adapt(crossing.wan) };
  });
  const frames = train.map((crossing) => rig.frame(side, crossing[side]));
  await until(`GRO to merge ${flow.protocol} of ${size} bytes from the ${side}`, async () => {
    afterGro(side);
    const counted = () => rig.counters()[side === 'lan' ? 'tx_packets' : 'rx_packets'];
    const before = counted();
    const seen = rig.play(frames);
    await until(
      () => `${train.length} packets, not ${seen[other(side)].length}; ${JSON.stringify(rig.counters().drops)}`,
      () => seen[other(side)].push(...rig.collect(other(side))) >= train.length,
    );
    rig.assertSeen(seen, { [other(side)]: train.map((crossing) => crossing[other(side)]) });
    assert.equal(counted() - before, train.length, 'each segment is counted');
    return afterGro(side).length < train.length;
  });
}

function withGro(context, features: string) {
  context.after(() => setGro('gro off'));
  setGro(features);
}

/** Opens its flows first, while each packet still passes at once. */
async function trainsCross(context, features: string) {
  const flows = (['tcp', 'udp'] as const).map((protocol) => new Flow(rig, protocol));
  for (const flow of flows) flow.passesIn();
  withGro(context, features);
  for (const flow of flows) {
    // RFC 7915 5.1: the size of each segment decides its DF, not that of the train.
    for (const size of [1260, rig.mtu].map((total) => total - 20 - TRANSPORTS[flow.protocol].header)) {
      await crossesMerged(flow, 'lan', size);
      // The kernel merges no UDP inside a tunnel.
      if (rig.translates || flow.protocol === 'tcp') await crossesMerged(flow, 'wan', size);
    }
  }
}

/**
 * Some cards supply the sum of a packet's bytes, and the kernel trusts it. So does VXLAN, which here leads to the WAN.
 * The last byte is then damaged behind the programs. Only if they kept the sum right does the kernel not look.
 */
function supplySums() {
  rig.lab.isp.run(`ip link set srv0 address ${ROUTER_MAC}
    ip link add card type vxlan id 0 dstport 4789; ethtool -K card gro off; ip link set card up
    tc qdisc add dev card ingress
    tc filter add dev card ingress protocol ipv6 u32 match u32 0 0 action mirred egress redirect dev ce0`);
  rig.scapy.call('attach', 'card', rig.lab.server.namespace, 'eth0');
  rig.lab.ce.run(`nft 'table netdev damage { chain last {
    type filter hook ingress device map-ce priority 0; ip length 200 @nh,1592,8 set 0; }; }'`);
}

function withSum(packet: Packet) {
  const frame = Buffer.from(rig.frame('wan', packet)[1], 'hex').subarray(VNET_HEADER);
  const vxlan = Buffer.from('0800000000000000', 'hex');
  return rig.frame('card', [IP({ src: SERVER, dst: '203.0.113.1' }), UDP({ dport: 4789 }), vxlan, frame]);
}

rig.each(MODES, (mode) => {
  test('a sum that the card supplies stays right', () => {
    if (mode === MODES[0]) supplySums();
    for (const protocol of PROTOCOLS) {
      const flow = new Flow(rig, protocol);
      const { wan } = flow.inbound({ tos: 2, data: payload(protocol === 'tcp' ? 160 : 172) });
      rig.expect('wan', [wan], {});
      for (const packet of [wan, withFields(wan, { tc: 3 }), behind(wan, EncapsulationLimit(), Fragment())]) {
        assert.equal(rig.play([withSum(packet)]).lan.length, 1, `${protocol}: ${JSON.stringify(packet.slice(0, -1))}`);
      }
    }
  });

  test('a checksum that is left to the card comes out right', () => {
    for (const protocol of ['udp', 'tcp'] as const) {
      const flow = new Flow(rig, protocol);
      for (const data of [payload(0), payload(1), payload(1400)]) {
        crossesUnsummed(flow, 'lan', flow.outbound({ data }));
        crossesUnsummed(flow, 'wan', flow.inbound({ data }));
      }
      crossesUnsummed(flow, 'lan', flow.outbound({ options: [layer('IPOption_Router_Alert')] }));
    }
  });

  test('segments that GRO merged leave as they would have singly', (context) =>
    trainsCross(context, 'gro on rx-gro-list off rx-udp-gro-forwarding on'));

  test('so do segments that fraglist GRO chained', { skip: losesChains(mode) }, (context) =>
    trainsCross(context, 'gro on rx-gro-list on rx-udp-gro-forwarding off'),
  );
});

test('offloads work with an encapsulation limit', async (context) => {
  rig.up(subscriber('lw4o6'));
  const flow = new Flow(rig, 'tcp');
  rig.up(subscriber('lw4o6'), '--encap-limit', '4');
  const limited = (wan: Packet) => behind(wan, EncapsulationLimit());
  const out = flow.outbound();
  crossesUnsummed(flow, 'lan', { ...out, wan: limited(out.wan) });
  withGro(context, 'gro on rx-gro-list off');
  for (const side of ['lan', 'wan'] as const) await crossesMerged(flow, side, 1412, limited);
});

for (const mode of ['map-t', 'map-e'] as const) {
  test(`${mode}: for a kernel that can take no chain, chains are dropped and other merged packets pass`, async (context) => {
    rig.lab.ce.asIfOn('6.8.0', () => rig.up(subscriber(mode)));
    await trainsCross(context, 'gro on rx-gro-list off rx-udp-gro-forwarding on');
    setGro('gro off');
    const flow = new Flow(rig, 'tcp');
    setGro('gro on rx-gro-list on');
    const segment = (index: number) => ({
      id: index,
      flags: 'DF',
      data: payload(999),
      transport: { seq: 1 + index * 999 },
    });
    const frames = [0, 1, 2].map((index) => rig.frame('wan', flow.inbound(segment(index)).wan));
    const before = rig.counters().drops.kernel_refused;
    await until('a chain to be dropped', () => rig.play(frames) && rig.counters().drops.kernel_refused > before);
    // A sentinel, behind which nothing of the trains is on its way.
    setGro('gro off');
    const last = flow.inbound({ data: payload(7) });
    const seen = rig.send('wan', last.wan).lan;
    await until('the last packet', () => seen.push(...rig.collect('lan')) && seen.at(-1).length === 47);
  });
}
