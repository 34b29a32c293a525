/** Mutated packets from both sides of the relay. `make test` runs briefly from a fixed seed, `make fuzz` long. */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { mutants } from '../../fuzz/mutate';
import { bits, bits4, holder, prefixBits, sum16 } from '../packets/support/arithmetic';
import { error4, error6, ROUTER4, ROUTER6 } from '../packets/support/errors';
import { cut4, cut6 } from '../packets/support/fragments';
import { repair4, repair6 } from '../packets/support/repair';
import {
  behind,
  EncapsulationLimit,
  Fragment,
  HopByHop,
  layer,
  type Packet,
  payload,
  Routing,
} from '../packets/support/scapy';
import { MODES, SERVER } from '../support/lab';
import { RelayRig, type Seen, type Side } from './support/rig';
import { type Customer, PAIRS, PROTOCOLS, SHAPES } from './support/subscribers';

const SEED = Number(process.env.FUZZ_SEED ?? 7597);
const RUNS = Number(process.env.FUZZ_RUNS ?? 500);
const WORDS =
  '00 01 04 06 11 2b 2c 3a 3c 45 4f 60 0000 0001 2000 1fff ffff 830704 c6120112 c6120212 c6130001 fcdb 36ff 7f000001'
    .split(' ')
    .map((hex) => Buffer.from(hex, 'hex'));

const rig = new RelayRig();
// A mutant for another address is for the machine's kernel, which might answer it.
rig.relay.run("nft 'table inet quiet { chain own { type filter hook output priority 0; policy drop; }; }'");

const bitsOf = (bytes: Buffer) => [...bytes].map((byte) => bits(byte, 8)).join('');
const address4 = (bytes: Buffer, at: number) => bytes.subarray(at, at + 4).join('.');

/** What the rules give to the holder of an IPv6 address, by the tests' own arithmetic. */
function holderOf(address: Buffer) {
  const text = bitsOf(address);
  const customer = Object.values(SHAPES).find(({ rule }) => text.startsWith(prefixBits(rule.prefix6)));
  assert.ok(customer, `${address.toString('hex')} is a subscriber's`);
  const start = prefixBits(customer.rule.prefix6).length;
  return holder(customer.rule, text.slice(start, start + customer.rule.ea));
}

/** The source and destination port. An error has those of its quote, turned round; a later fragment has none. */
function portsOf(bytes: Buffer): number[] | undefined {
  const isIPv4 = bytes[0] >> 4 === 4;
  const isCut = !isIPv4 && bytes[6] === 44;
  if (isIPv4 ? bytes.readUInt16BE(6) & 0x1fff : isCut && bytes.readUInt16BE(42) >> 3) return undefined;
  const protocol = bytes[isIPv4 ? 9 : isCut ? 40 : 6];
  const header = bytes.subarray(isIPv4 ? (bytes[0] & 15) * 4 : isCut ? 48 : 40);
  if (protocol === 6 || protocol === 17) return [header.readUInt16BE(0), header.readUInt16BE(2)];
  if (protocol !== 1 && protocol !== 58) return [];
  const isError = protocol === 58 ? header[0] < 128 : [3, 11, 12].includes(header[0]);
  return isError ? portsOf(header.subarray(8))?.toReversed() : [header.readUInt16BE(4), header.readUInt16BE(4)];
}

function assertHolds(
  held: ReturnType<typeof holder>,
  address: string | undefined,
  ports: number[] | undefined,
  end: number,
) {
  if (address) assert.ok(bits4(address).startsWith(held.prefix4), `${address} is the subscriber's`);
  if (ports && held.psid) assert.ok(end in ports && held.owns(ports[end]), `port ${ports[end]} is the subscriber's`);
}

function assertSound({ access, uplink }: Seen, side: Side, sent: Buffer) {
  for (const packet of uplink) {
    assert.equal(sum16(packet.subarray(0, (packet[0] & 15) * 4)), 0xffff);
    assert.ok(packet.readUInt16BE(2) <= packet.length && packet.length <= 1500);
    if (address4(packet, 12) === rig.relay.ipv4)
      assert.ok(packet[9] === 1 && [3, 11, 12].includes(packet[20]), 'an error');
    else assertHolds(holderOf(sent.subarray(8, 24)), address4(packet, 12), portsOf(packet), 0);
    assert.ok(side === 'access' || address4(packet, 12) === rig.relay.ipv4, 'nothing is reflected');
  }
  for (const packet of access) {
    assert.ok(40 + packet.readUInt16BE(4) <= packet.length && packet.length <= 1500);
    // The relay's own ICMPv6 answers go back to where a packet came from.
    if (side === 'access' && packet[6] === 58 && packet.subarray(24, 40).equals(sent.subarray(8, 24))) continue;
    const inner = packet[6] === 4 ? packet.subarray(40) : undefined;
    assertHolds(holderOf(packet.subarray(24, 40)), inner && address4(inner, 16), portsOf(inner ?? packet), 1);
  }
}

function upstreamTrains(customer: Customer, neighbour: Customer, protocol: string): Packet[][] {
  const [sent, large] = [customer.sends(protocol), customer.sends(protocol, { data: payload(60) })];
  const received = customer.gets(protocol, { data: payload(140) });
  const report = (src: string, kind) =>
    error6({ src, dst: customer.relayFor(SERVER) }, kind, rig.scapy.build(customer.fromRelay(received)));
  const singles = [
    customer.toRelay(sent),
    customer.toRelay(customer.sends(protocol, { dst: neighbour.ipv4, transport: { dport: neighbour.port } })),
    behind(customer.toRelay(sent), EncapsulationLimit()),
    behind(customer.toRelay(sent), HopByHop(), Routing(), EncapsulationLimit(), Fragment()),
    report(ROUTER6, [2, 0, 1400]),
    [...report(ROUTER6, [3, 0, 18 << 24]), payload(12)],
    customer.translates
      ? report(customer.ipv6, [1, 4])
      : customer.toRelay(error4({ src: customer.ipv4, dst: SERVER }, { type: 3, code: 3 }, rig.scapy.build(received))),
  ];
  const inner = customer.translates ? [] : cut4(rig, large, 48).map((fragment) => customer.toRelay(fragment));
  const nested = inner.flatMap((fragment) => cut6(rig, behind(fragment, EncapsulationLimit()), 40));
  return [...singles.map((packet) => [packet]), cut6(rig, customer.toRelay(large), 48), inner, nested];
}

function downstreamTrains(customer: Customer, _: Customer, protocol: string): Packet[][] {
  const quote = rig.scapy.build(customer.sends(protocol, { data: payload(140) }));
  const error = (icmp, ...rest: Buffer[]) => error4({ src: ROUTER4, dst: customer.ipv4 }, icmp, ...rest);
  const options = [layer('IPOption_Router_Alert'), layer('IPOption_LSRR', { pointer: 8, routers: [SERVER] })];
  const shapes = [{}, { options }, { transport: { chksum: 0 } }, { ttl: 1 }, { data: payload(1450) }];
  const singles = [
    ...shapes.map((shape) => customer.gets(protocol, shape)),
    error({ type: 3, code: 3 }, quote.subarray(0, 28)),
    error({ type: 11, length: 32 }, quote.subarray(0, 128), payload(12)),
  ];
  return [...singles.map((packet) => [packet]), cut4(rig, customer.gets(protocol, { data: payload(60) }), 32)];
}

function fuzz(mode: (typeof MODES)[number], side: Side, trainsOf, repair) {
  rig.up('--icmp-rate', '1000000');
  const trains = PROTOCOLS.flatMap((protocol) => trainsOf(...PAIRS[mode], protocol));
  // Each case is a train of sound packets, of which one is mutated. So fragments complete datagrams, too.
  const cases = trains
    .map((train) => train.map((packet) => rig.scapy.build(packet)))
    .flatMap((train) => train.map((packet, at) => mutants([packet], WORDS).map((mutant) => ({ train, at, mutant }))));
  let passed = 0;
  const property = fc.property(fc.oneof(...cases), fc.nat(3), ({ train, at, mutant }, repaired) => {
    const bytes = Buffer.concat([mutant], Math.max(1, Math.min(mutant.length, 1500)));
    if (repaired) repair(bytes);
    for (const sent of train.with(at, bytes)) {
      const seen = rig.send(side, [sent]);
      assertSound(seen, side, sent);
      passed += seen[side === 'access' ? 'uplink' : 'access'].length;
    }
  });
  // The relay has state, so a shrunk case would prove nothing.
  fc.assert(property, { seed: SEED, numRuns: RUNS, endOnFailure: true, includeErrorInReport: true });
  assert.ok(passed > RUNS / 10, `${passed} packets got through, so the mutants reach past the first checks`);
  for (const protocol of PROTOCOLS) rig.carries(PAIRS[mode][1], protocol);
}

for (const mode of MODES) {
  test(`${mode}: no mutant from a subscriber gets out as another`, () => fuzz(mode, 'access', upstreamTrains, repair6));
  test(`${mode}: no mutant from the internet reaches a subscriber that does not hold its port`, () =>
    fuzz(mode, 'uplink', downstreamTrains, repair4));
}
