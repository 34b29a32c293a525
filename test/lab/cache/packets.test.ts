/** A cached flow's packets are those of the ordinary path. test/guests/merged.test.ts adds those that GRO has merged. */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { pseudoSum } from '../packets/support/arithmetic';
import { Flow, type Shape } from '../packets/support/flow';
import { Rig, SCAPY_MAC, type Side, wholeAddress } from '../packets/support/rig';
import { layer, payload, withFields } from '../packets/support/scapy';
import { MODES, subscriber } from '../support/lab';
import { CACHED, carried, crossing, other, SIDES, sender, warm } from './support';

const SEED = Number(process.env.FUZZ_SEED ?? 7597);
const FLOWS = 10;
const REPEATS = 4;
const [VNET_HEADER, ETHERNET] = [10, 14];
const rig = new Rig();

const CASE = fc.record({
  protocol: fc.constantFrom('tcp', 'udp'),
  tos: fc.nat(255),
  ttl: fc.integer({ min: 3, max: 255 }),
  id: fc.nat(0xffff),
  size: fc.oneof(fc.nat(20), fc.nat(1420)),
  form: fc.constantFrom('plain', 'padded', 'unsummed', 'merged'),
});
type Case = typeof CASE extends fc.Arbitrary<infer T> ? T : never;

/** As a wire has it, or as a host hands it to a card that sums it, or also cuts it into segments. */
function frameOf(flow: Flow, from: Side, { protocol, size, form, ...ip }: Case) {
  const tunnelled = from === 'wan' && !rig.translates;
  const merged = form === 'merged' && protocol === 'tcp' && size > 100 && !tunnelled;
  const data = payload(merged ? 3 * size - 7 : size, ip.id);
  const bytes = rig.scapy.build(crossing(flow, from, { ...ip, flags: 'DF', data })[from]);
  if (form === 'plain') return rig.frame(from, [bytes]);
  if (form === 'padded') return rig.frame(from, [bytes, Buffer.alloc(Math.max(0, 46 - bytes.length))]);
  const [number, header, checksumAt] = protocol === 'tcp' ? [6, 20, 16] : [17, 8, 6];
  const [at, ipAt] = [bytes.length - data.length - header, tunnelled ? 40 : 0];
  bytes.writeUInt16BE(pseudoSum(bytes.subarray(ipAt), at - ipAt, number), at + checksumAt);
  const offload = Buffer.from(Uint16Array.of(0, 0, merged ? size : 0, ETHERNET + at, checksumAt).buffer);
  offload.set([1, merged ? { lan: 1, wan: 4 }[from] : 0]);
  assert.equal(offload.length, VNET_HEADER);
  return rig.frame(from, [bytes], offload);
}

/** Whole frames. The translator numbers incoming packets, so those are checked for their sum and lose both fields. */
function framesFrom(from: Side, frames: string[][]) {
  rig.scapy.call('play', frames);
  const all = (rig.scapy.call('collect', other(from)) as string[]).map((hex) => Buffer.from(hex, 'hex'));
  return all
    .filter((frame) => frame.toString('hex', 0, 6) === SCAPY_MAC.replaceAll(':', ''))
    .map((frame) => {
      if (from === 'lan' || !rig.translates) return frame.toString('hex');
      const words = Array.from({ length: 10 }, (_, at) => frame.readUInt16BE(ETHERNET + 2 * at));
      assert.equal(words.reduce((sum, word) => sum + word) % 0xffff, 0, "the IPv4 header's checksum");
      return frame.fill(0, 18, 20).fill(0, 24, 26).toString('hex');
    });
}

const LINES = MODES.flatMap((mode) => [
  [`${mode}, shared address`, subscriber(mode)] as const,
  [`${mode}, whole address`, wholeAddress(mode)] as const,
]);
for (const [index, [name, line]] of LINES.entries()) {
  test(`${name}: the same frames come out with the cache and without`, () => {
    rig.up(line);
    const trials = fc.sample(CASE, { seed: SEED + index, numRuns: FLOWS, unbiased: true }).flatMap((each) => {
      const flow = new Flow(rig, each.protocol);
      return SIDES.map((from) => {
        const frames = Array(REPEATS).fill(frameOf(flow, from, each));
        return { each, from, frames, ordinary: framesFrom(from, frames) };
      });
    });
    rig.up(line, ...CACHED);
    for (const { each, from, frames, ordinary } of trials) {
      const what = `${JSON.stringify(each)} from the ${from}, with FUZZ_SEED=${SEED}`;
      assert.ok(ordinary.length >= REPEATS, what);
      const compare = () => assert.deepEqual(framesFrom(from, frames), ordinary, what);
      // A stall of a second would let the entry expire.
      assert.ok(
        [1, 2, 3].some(() => carried(rig, from, compare) > 0),
        `not cached: ${what}`,
      );
    }
  });
}

rig.each(['map-t', 'map-e'], () => {
  const open = async (protocol: 'tcp' | 'udp') => {
    rig.up(rig.line, ...CACHED);
    const flow = new Flow(rig, protocol);
    await warm(rig, flow);
    return flow;
  };

  test('what the kernel would refuse or treat apart is not carried', async () => {
    const refused: [Side, Shape][] = [
      ['lan', { chksum: 1 }],
      ['lan', { ttl: 1 }],
      ['wan', { ttl: 1 }],
      ['lan', { flags: 'DF', data: payload(rig.mtu - 27) }],
      ...(rig.translates ? [] : [['wan', { chksum: 1 }] as [Side, Shape]]),
    ];
    for (const [from, shape] of refused) {
      const send = sender(rig, await open('udp'), from, shape);
      assert.deepEqual(send()[other(from)], [], JSON.stringify(shape).slice(0, 40));
    }
    const flow = await open('udp');
    const withOptions = withFields(flow.outbound().lan, { options: [layer('IPOption_NOP')] });
    const count = carried(rig, 'lan', () => assert.equal(rig.send('lan', withOptions).wan.length, 1));
    assert.equal(count, 0);
  });

  test('another DSCP or TTL, and a change of ECN, come out as they went in', async () => {
    const flow = await open('udp');
    for (const shape of [{ tos: 2 }, { tos: 3 }, { tos: 0xb8 }, { ttl: 9 }, {}]) flow.passes(shape);
  });

  for (const from of SIDES) {
    const state = (flow: Flow) => rig.lab.ce.run(`conntrack -L -p tcp --sport ${flow.lanPort} 2>/dev/null`);

    test(`a RST from the ${from} passes alone, and ends a stream that conntrack has lost track of`, async () => {
      const flow = await open('tcp');
      assert.match(state(flow), /ESTABLISHED/);
      const reset = crossing(flow, from, { transport: { flags: 'R', seq: 9_000_000 }, data: Buffer.alloc(0) });
      rig.crosses(from, reset);
      assert.ok(Number(state(flow).split(/ +/)[2]) <= 240, state(flow));
    });

    test(`conntrack sees all of a close that the ${from} begins`, async () => {
      const flow = await open('tcp');
      const segment = (side: Side, flags: string, seq: number, ack: number) =>
        rig.crosses(side, crossing(flow, side, { transport: { flags, seq, ack }, data: Buffer.alloc(0) }));
      segment(from, 'FA', 22, 22);
      segment(other(from), 'FA', 22, 23);
      segment(from, 'A', 23, 23);
      assert.match(state(flow), /TIME_WAIT/);
    });
  }
});
