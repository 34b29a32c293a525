/** Mutated packets from both sides. `make test` runs briefly from a fixed seed, `make fuzz` long. */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { mutants } from '../../fuzz/mutate';
import { BR, LAN_HOST, MODES, SERVER, subscriber } from '../support/lab';
import { bits, bits4, bits6, holder, prefixBits, text4 } from './support/arithmetic';
import { inboundError, networkError, outboundError, PORT_UNREACHABLE, TIME_EXCEEDED } from './support/errors';
import { Flow, PROTOCOLS } from './support/flow';
import { cut4, cut6, cutOnWan } from './support/fragments';
import { repair4, repair6 } from './support/repair';
import { Rig } from './support/rig';
import {
  behind,
  EncapsulationLimit,
  Fragment,
  HopByHop,
  IP,
  layer,
  type Packet,
  payload,
  Routing,
} from './support/scapy';

const SEED = Number(process.env.FUZZ_SEED ?? 7915);
const RUNS = Number(process.env.FUZZ_RUNS ?? 500);
const WORDS =
  '00 01 04 06 11 2b 2c 3a 3c 45 4f 60 0000 0001 2000 1fff ffff 020405b4 830704 c0000002 c0000003 c0000212 c0a80102 7f000001'
    .split(' ')
    .map((hex) => Buffer.from(hex, 'hex'));

const rig = new Rig();
// A mutant for another address is plain IPv6, which the router's kernel would forward or answer.
rig.lab.ce.run("nft 'table ip6 quiet { chain last { type filter hook postrouting priority 0; policy drop; }; }'");
// The kernel reports an incomplete datagram 30 s later, amid whatever is being checked then.
rig.lab.ce.run(`nft 'table ip quiet {
  chain own { type filter hook output priority 0; icmp type time-exceeded icmp code 1 drop; }
}'`);
const INNER = '192.0.0.2';
const FMR = { prefix6: '2001:db8::/40', prefix4: '192.0.2.0/24', ea: 16, offset: 6 };
const PEER = { remote: '192.0.2.19', remotePort: 1232, peer: '2001:db8:13:3400:0:c000:213:34' };
const SYN = {
  transport: {
    flags: 'S',
    options: [
      ['NOP', null],
      ['MSS', 9000],
    ],
  },
};
const usual = (flow: Flow) => (flow.protocol === 'tcp' ? SYN : {});
const EXTENDED = [{ type: 11, length: 32 }, [3, 0, 18 << 24]] as const;
let delivered: () => Buffer[];

const meshed = (mode) => ({ ...subscriber(mode), rule: `${subscriber(mode).rule}${mode === 'lw4o6' ? '' : ',fmr'}` });
const bitsOf = (bytes: Buffer) => [...bytes].map((byte) => bits(byte, 8)).join('');
const address4 = (bytes: Buffer, at: number) => bytes.subarray(at, at + 4).join('.');

/** The protocol and transport header of an IPv4 or translated packet; no header for a later fragment. */
function transportOf(bytes: Buffer) {
  if (bytes[0] >> 4 === 4)
    return {
      protocol: bytes[9],
      header: bytes.readUInt16BE(6) & 0x1fff ? undefined : bytes.subarray((bytes[0] & 15) * 4),
    };
  if (bytes[6] !== 44) return { protocol: bytes[6], header: bytes.subarray(40) };
  return { protocol: bytes[40], header: bytes.readUInt16BE(42) >> 3 ? undefined : bytes.subarray(48) };
}

/** The source and destination port. An error has those of its quote, turned round; a later fragment has none. */
function portsOf(bytes: Buffer): { ports?: number[]; error?: boolean } {
  const { protocol, header } = transportOf(bytes);
  if (!header) return {};
  if (protocol === 6 || protocol === 17) return { ports: [header.readUInt16BE(0), header.readUInt16BE(2)] };
  assert.ok(protocol === 1 || protocol === 58, `protocol ${protocol} has ports`);
  const error = protocol === 58 ? header[0] < 128 : [3, 11, 12].includes(header[0]);
  if (!error) return { ports: [header.readUInt16BE(4), header.readUInt16BE(4)] };
  return { ports: portsOf(header.subarray(8)).ports.toReversed(), error };
}

function assertIsOurs(packet: Buffer) {
  assert.ok(packet.length <= 1500, `${packet.length} bytes fit the WAN`);
  assert.ok(40 + packet.readUInt16BE(4) <= packet.length, 'the packet is as long as it says');
  assert.equal(bitsOf(packet.subarray(8, 24)), bits6(rig.line.ipv6));
  // The router's own ICMPv6 answers belong to no flow.
  const isAnswer = rig.translates ? [0x0105, 0x0400].includes(packet.readUInt16BE(40)) : true;
  if (packet[6] === 58 && isAnswer) return;
  if (!rig.translates) assert.equal(address4(packet, 52), rig.line.ipv4);
  const { ports } = portsOf(rig.translates ? packet : packet.subarray(40));
  assert.ok(!ports || rig.line.owns(ports[0]), `source port ${ports?.[0]} is ours`);
}

/** `packet` is what the programs made of `sent`, before NAT has seen it. */
function assertIsValid(packet: Buffer, sent: Buffer) {
  const { ports, error } = portsOf(packet);
  const [source, destination] = [address4(packet, 12), address4(packet, 16)];
  assert.ok(destination === INNER || destination === rig.line.ipv4, `${destination} is ours`);
  if (ports && destination !== INNER) assert.ok(rig.line.owns(ports[1]), `destination port ${ports[1]} is ours`);
  if (ports && destination === INNER)
    assert.ok(ports[1] >= 1024 && ports[1] < 1024 + 256, `${ports[1]} is in the pool`);

  const sender = bitsOf(sent.subarray(8, 24));
  if (error || sender.startsWith(rig.translates ? prefixBits(rig.dmr) : bits6(BR))) return;
  assert.ok(rig.line.mode !== 'lw4o6' && sender.startsWith(prefixBits(FMR.prefix6)), 'the sender is a peer');
  const { prefix4, owns } = holder(FMR, sender.slice(40, 56));
  // Another subscriber on our own address appears under its alias.
  assert.equal(source, prefix4 === bits4(rig.line.ipv4) ? '192.0.0.3' : text4(prefix4));
  // An echo identifier is both ports at once, and the pool has renumbered it.
  const port = packet[9] === 1 ? holder(FMR, bits6(rig.line.ipv6).slice(40, 56)).port : ports?.[0];
  assert.ok(!ports || owns(port), `source port ${port} is the peer's`);
}

/** Each case is a train of sound packets, of which one is mutated. So fragments complete datagrams, too. */
function fuzz(
  port: string,
  trains: Packet[][],
  repair: (bytes: Buffer) => void,
  check: (sent: Buffer) => void,
  afterCase: () => void,
) {
  const built = trains.map((train) => train.map((packet) => rig.scapy.build(packet)));
  const cases = built.flatMap((train) =>
    train.map((packet, at) => mutants([packet], WORDS).map((mutant) => ({ train, at, mutant }))),
  );
  const property = fc.property(fc.oneof(...cases), fc.nat(3), ({ train, at, mutant }, repaired) => {
    const bytes = Buffer.concat([mutant], Math.max(1, Math.min(mutant.length, rig.mtu)));
    if (repaired) repair(bytes);
    for (const sent of train.with(at, bytes)) {
      for (const packet of rig.play([rig.frame(port, [sent])]).wan) assertIsOurs(packet);
      check(sent);
    }
    afterCase();
  });
  // The router has state, so a shrunk case would prove nothing.
  fc.assert(property, { seed: SEED, numRuns: RUNS, endOnFailure: true, includeErrorInReport: true });
}

function inboundTrains(flow: Flow): Packet[][] {
  const [{ wan }, out, large] = [
    flow.inbound(),
    flow.outbound({ data: payload(140) }),
    flow.inbound({ data: payload(60) }),
  ];
  const singles = [
    flow.inbound(usual(flow)).wan,
    behind(wan, HopByHop(), Routing(), EncapsulationLimit(), Fragment()),
    inboundError(rig, out, PORT_UNREACHABLE, 28).wan,
    [...inboundError(rig, out, EXTENDED, 128).wan, payload(12)],
    networkError(rig, out, [{}, [2, 0, 1400]]).wan,
    networkError(rig, { ...out, wan: cutOnWan(rig, out, 48)[0] }, TIME_EXCEEDED).wan,
  ];
  const nested = cutOnWan(rig, large, 48).flatMap((fragment) =>
    rig.translates ? [] : cut6(rig, behind(fragment, EncapsulationLimit()), 40),
  );
  return [...singles.map((packet) => [packet]), cutOnWan(rig, large, 32), cut6(rig, large.wan, 48), nested];
}

function outboundTrains(flow: Flow, src: string): Packet[][] {
  const back = flow.inbound({ data: payload(140), dst: src });
  const options = [layer('IPOption_Router_Alert'), layer('IPOption_LSRR', { pointer: 8, routers: [SERVER] })];
  const singles = [
    ...[usual(flow), { options }, { transport: { chksum: 0 } }].map((shape) => flow.outbound({ ...shape, src }).lan),
    outboundError(rig, back, PORT_UNREACHABLE, 28, src).lan,
    [...outboundError(rig, back, EXTENDED, 128, src).lan, payload(12)],
    [IP({ src, dst: SERVER, proto: 50 }), payload(20)],
  ];
  return [...singles.map((packet) => [packet]), cut4(rig, flow.outbound({ src, data: payload(60) }).lan, 32)];
}

rig.each(
  MODES,
  (mode) => {
    function surviving(action: (flows: Flow[], keepAlive: () => void) => void) {
      delivered ??= rig.tapMapDevice();
      const ends = mode === 'lw4o6' ? [{}] : [{}, PEER];
      const targets = ends.flatMap((end) => PROTOCOLS.map((protocol) => new Flow(rig, protocol, end)));
      const bystanders = PROTOCOLS.map((protocol) => new Flow(rig, protocol, { remote: '198.51.100.77' }));
      delivered();
      const before = rig.counters();
      let usedAt = performance.now();
      let ofBystanders = 0;
      // A long run outlasts conntrack's timeouts, so the flows that must survive it cannot stay idle.
      action(targets, () => {
        if (performance.now() - usedAt < 20_000) return;
        for (const flow of bystanders) flow.passes();
        delivered();
        ofBystanders += 2 * bystanders.length;
        usedAt = performance.now();
      });
      const after = rig.counters();
      const total = ({ rx_packets, tx_packets, hairpinned }) => rx_packets + tx_packets + hairpinned;
      const passed = total(after) - total(before) - ofBystanders;
      assert.ok(passed > RUNS / 10, `${passed} packets got through, so the mutants reach past the first checks`);
      for (const flow of bystanders) flow.passes();
      rig.lab.ce.run('conntrack -F');
    }

    test('no mutant from the WAN gets in without being valid, and flows survive', () =>
      surviving((flows, keepAlive) =>
        fuzz(
          'wan',
          flows.flatMap(inboundTrains),
          repair6,
          (sent) => {
            for (const packet of delivered()) assertIsValid(packet, sent);
          },
          keepAlive,
        ),
      ));

    test('no mutant from the LAN gets out with a source that is not ours, or above the MTU, and flows survive', () =>
      surviving((flows, keepAlive) =>
        fuzz(
          'lan',
          flows.flatMap((flow) => outboundTrains(flow, LAN_HOST)),
          repair4,
          delivered,
          keepAlive,
        ),
      ));

    test('nor does one that has got past NAT', () =>
      surviving((flows, keepAlive) => {
        const asAfterNat = flows.map((flow) => Object.assign(Object.create(flow), { lanPort: 1024 }));
        fuzz(
          'map',
          asAfterNat.flatMap((flow) => outboundTrains(flow, INNER)),
          repair4,
          delivered,
          keepAlive,
        );
      }));
  },
  meshed,
);
