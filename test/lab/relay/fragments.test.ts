/** Fragments through the relay. */
import assert from 'node:assert/strict';
import { before, test } from 'node:test';
import { RELAY_CONSTANTS } from '../../../src/datapath/relay/layout';
import { pseudoSum } from '../packets/support/arithmetic';
import { cut4, cut6, newId } from '../packets/support/fragments';
import { behind, EncapsulationLimit, type Packet, payload, withFields } from '../packets/support/scapy';
import { MODES, SECOND_SERVER, SERVER } from '../support/lab';
import { hopped, RelayRig, type Seen } from './support/rig';
import { type Customer, PAIRS } from './support/subscribers';

const rig = new RelayRig();
before(() => rig.up());

const ORDERS: Record<string, (fragments: Packet[]) => Packet[]> = {
  forward: (fragments) => fragments,
  backward: (fragments) => fragments.toReversed(),
  shuffled: ([first, ...rest]) => [...rest.filter((_, at) => at % 2), first, ...rest.filter((_, at) => at % 2 === 0)],
};
const datagram = (size: number, shape = {}) => ({ data: payload(size), id: newId(), ...shape });

/** A datagram's fragments on the access network: translated, or each in a tunnel packet. */
function onAccess(customer: Customer, way: 'toRelay' | 'fromRelay', packet: Packet, size: number) {
  if (customer.translates) return cut6(rig, customer[way](packet), size, packet[0].fields.id);
  return cut4(rig, packet, size).map((fragment) => customer[way](fragment));
}

function assertReaches(customer: Customer, seen: Seen, packet: Packet) {
  const [first] = seen.access;
  assert.ok(first?.length <= 1500, `the first fragment has ${first?.length} bytes`);
  rig.assertSeen(seen, {
    access: onAccess(customer, 'fromRelay', packet, first.length - (customer.translates ? 48 : 60)),
  });
}

for (const mode of MODES) {
  const [customer, neighbour] = PAIRS[mode];

  test(`${mode}: fragments pass both ways in any order`, () => {
    for (const [at, order] of Object.values(ORDERS).entries()) {
      const protocol = ['UDP', 'ICMP', 'UDP'][at];
      const received = customer.gets(protocol, datagram(5000));
      assertReaches(customer, rig.send('uplink', ...order(cut4(rig, received, 1480))), hopped(received));
      const sent = customer.sends(protocol, datagram(5000));
      rig.expect('access', order(onAccess(customer, 'toRelay', sent, 1200)), { uplink: cut4(rig, hopped(sent), 1200) });
    }
  });

  test(`${mode}: a packet without DF above the MTU leaves in fragments that fit`, () => {
    const packet = customer.gets('UDP', datagram(1472));
    assertReaches(customer, rig.send('uplink', packet), hopped(packet));
    const partial = rig.scapy.build(packet);
    partial.writeUInt16BE(pseudoSum(partial, 20, 17), 26);
    assertReaches(
      customer,
      rig.play([rig.frame('uplink', [partial], Buffer.of(1, 0, 0, 0, 0, 0, 34, 0, 6, 0))]),
      hopped(packet),
    );
  });

  test(`${mode}: fragments are cut again for a narrow uplink`, () => {
    const route = (verb: string) => rig.relay.run(`ip route ${verb} ${SERVER} via ${rig.relay.subnet}.1 mtu lock 620`);
    route('add');
    const sent = customer.sends('UDP', datagram(2000));
    const seen = rig.send('access', ...onAccess(customer, 'toRelay', sent, 1200));
    route('delete');
    rig.assertSeen(seen, { uplink: cut4(rig, hopped(sent), 600) });
  });

  test(`${mode}: fragments cannot carry another's port, or join another's datagram`, () => {
    const spoofed = onAccess(
      customer,
      'toRelay',
      customer.sends('UDP', datagram(2000, { port: neighbour.port })),
      1200,
    );
    assert.deepEqual(
      rig.dropsOf(() => assert.deepEqual(rig.send('access', ...spoofed).uplink, [])),
      { spoofed_port: 1 },
    );
    const sent = customer.sends('UDP', datagram(2000));
    const [first, last] = onAccess(customer, 'toRelay', sent, 1200);
    const [, intruder] = onAccess(neighbour, 'toRelay', sent.with(2, payload(2000, 2)), 1200);
    rig.expect('access', [first, intruder, last], { uplink: cut4(rig, hopped(sent), 1200), drops: { incomplete: 1 } });
  });

  test(`${mode}: fragments reach another subscriber`, () => {
    const sent = customer.sends('UDP', datagram(3000, { dst: neighbour.ipv4, transport: { dport: neighbour.port } }));
    assertReaches(
      neighbour,
      rig.send('access', ...onAccess(customer, 'toRelay', sent, 1200).toReversed()),
      hopped(sent),
    );
  });

  if (customer.translates) continue;
  test(`${mode}: a tunnel packet that comes in fragments is reassembled, and so is a fragment inside it`, () => {
    for (const order of Object.values(ORDERS)) {
      const full = customer.sends('TCP', datagram(1460, { flags: 'DF' }));
      rig.expect('access', order(cut6(rig, behind(customer.toRelay(full), EncapsulationLimit()), 496)), {
        uplink: [hopped(full)],
      });
      const sent = customer.sends('UDP', datagram(4000));
      const nested = onAccess(customer, 'toRelay', sent, 1480).flatMap((fragment) => cut6(rig, fragment, 800));
      rig.expect('access', order(nested), { uplink: cut4(rig, hopped(sent), 1480) });
    }
  });
}

test('fragmented UDP without a checksum gets one, and 64 KB pass', () => {
  const [customer] = PAIRS['map-t'];
  const packet = customer.gets('UDP', datagram(65000));
  const fragments = cut4(rig, withFields(packet, { chksum: 0 }, 1), 1480);
  assertReaches(customer, rig.send('uplink', ...fragments), hopped(packet));
});

test('overlapping fragments never make a datagram', () => {
  const [customer] = PAIRS['map-e'];
  const packet = customer.gets('UDP', datagram(2000));
  const [[first], [, , ...rest]] = [cut4(rig, packet, 1000), cut4(rig, packet, 400)];
  rig.expect('uplink', [first, ...rest], { drops: { incomplete: 1 } });
});

test('a sender that completes its datagrams never runs out of quota', () => {
  const [customer] = PAIRS['map-e'];
  const frames = cut4(rig, customer.gets('UDP', datagram(100)), 16).map((fragment) => rig.frame('uplink', fragment));
  const rounds = Math.ceil(RELAY_CONSTANTS.STORED_PIECES / 16 / frames.length);
  const drops = rig.dropsOf(() =>
    assert.equal(rig.play(Array(rounds).fill(frames).flat()).access.length, rounds * frames.length),
  );
  assert.deepEqual(drops, {});
});

test("a flood of fragments takes only its sender's share of the memory", () => {
  const [flooder, customer] = PAIRS['map-t'];
  const [received, sent] = [customer.gets('UDP', datagram(2000)), customer.sends('UDP', datagram(2000))];
  const [down, up] = [cut4(rig, received, 1200), onAccess(customer, 'toRelay', sent, 1200)];
  rig.send('uplink', down[0]);
  rig.send('access', up[0]);

  // Each has an identifier of its own. The subscriber also changes its address within its prefix.
  const template4 = rig.scapy.build(cut4(rig, flooder.gets('UDP', { src: SECOND_SERVER, id: 0 }), 8)[1]);
  const template6 = rig.scapy.build(cut6(rig, flooder.toRelay(flooder.sends()), 8)[1]);
  const flood = Array.from({ length: RELAY_CONSTANTS.STORED_PIECES / 16 }, (_, id) => {
    const [ipv4, ipv6] = [Buffer.from(template4), Buffer.from(template6)];
    ipv4.writeUInt16BE(id, 4);
    ipv4.writeUInt16BE((template4.readUInt16BE(10) + 0xffff - id) % 0xffff, 10);
    for (const at of [15, 44]) ipv6.writeUInt16BE(id + 1, at + 1);
    return [rig.frame('uplink', [ipv4]), rig.frame('access', [ipv6])];
  }).flat();
  const start = performance.now();
  const { incomplete, fragment_quota } = rig.dropsOf(() => rig.play(flood));
  const quota = RELAY_CONSTANTS.STORED_PIECES / 32;
  assert.equal(incomplete + (fragment_quota ?? 0), flood.length);
  assert.ok(
    incomplete <= 2 * (quota + 1) * (1 + (performance.now() - start) / 5000),
    `${incomplete} pieces were stored`,
  );

  assertReaches(customer, rig.send('uplink', ...down.toReversed()), hopped(received));
  rig.expect('access', up.toReversed(), { uplink: cut4(rig, hopped(sent), 1200) });
});
