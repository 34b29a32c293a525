/** The ICMP errors that the relay sends, and those that it passes on. */
import assert from 'node:assert/strict';
import { before, test } from 'node:test';
import {
  error4,
  error6,
  type Kinds,
  PORT_UNREACHABLE,
  ROUTER4,
  ROUTER6,
  TIME_EXCEEDED,
} from '../packets/support/errors';
import { ANY } from '../packets/support/rig';
import { behind, IPv6, layer, type Packet, payload, Routing, withFields } from '../packets/support/scapy';
import { BR, MODES, SERVER, until } from '../support/lab';
import { hopped, RelayRig } from './support/rig';
import { type Customer, PAIRS } from './support/subscribers';

const rig = new RelayRig();
/** Far above what these tests ask for, so that none depends on the time between two. */
const UNLIMITED = ['--icmp-rate', '1000000'];
before(() => rig.up(...UNLIMITED));

const bytes = (packet: Packet, length?: number) => rig.scapy.build(packet).subarray(0, length);
const own = (dst: string, icmp, quoted: Packet) =>
  error4({ src: rig.relay.ipv4, dst, id: ANY }, icmp, bytes(quoted, 548));
const tooBig = (nexthopmtu: number) => ({ type: 3, code: 4, nexthopmtu });
/** A quote that has been translated back has lost its identifier. */
const restored = (customer: Customer, packet: Packet) => (customer.translates ? withFields(packet, { id: 0 }) : packet);

/** An error from the IPv4 internet about what a subscriber sent, on both sides of the relay. */
function fromInternet(customer: Customer, sent: Packet, [icmp, kind]: Kinds) {
  const uplink = error4({ src: ROUTER4, dst: customer.ipv4, ttl: 64 }, icmp, bytes(sent));
  const outer = { src: customer.relayFor(ROUTER4), dst: customer.ipv6, hlim: 63 };
  return {
    uplink,
    access: customer.translates
      ? error6(outer, kind, bytes(customer.toRelay(sent)))
      : customer.fromRelay(hopped(uplink)),
  };
}

/** The same from a subscriber, about what `about` received. */
function fromSubscriber(customer: Customer, about: Customer, [icmp, kind]: Kinds) {
  const received = about.gets();
  const error = (quoted: Packet) => error4({ src: customer.ipv4, dst: SERVER, ttl: 64 }, icmp, bytes(quoted));
  const outer = { src: customer.ipv6, dst: customer.relayFor(SERVER) };
  if (!customer.translates) return { access: customer.toRelay(error(received)), uplink: hopped(error(received)) };
  return {
    access: error6(outer, kind, bytes(about.fromRelay(received))),
    uplink: withFields(hopped(error(restored(about, received))), { id: ANY }),
  };
}

for (const mode of MODES) {
  const [customer, neighbour] = PAIRS[mode];

  test(`${mode}: a packet whose TTL runs out is answered, each way`, () => {
    const [received, sent] = [customer.gets('UDP', { ttl: 1 }), customer.sends('UDP', { ttl: 1 })];
    rig.expect('uplink', [received], { uplink: [own(SERVER, { type: 11 }, received)], drops: { ttl_expired: 1 } });
    const answer = customer.translates
      ? error6({ src: customer.relayFor(rig.relay.ipv4), dst: customer.ipv6 }, [3, 0], bytes(customer.toRelay(sent)))
      : customer.fromRelay(own(customer.ipv4, { type: 11 }, sent));
    rig.expect('access', [customer.toRelay(sent)], { access: [answer], drops: { ttl_expired: 1 } });
  });

  test(`${mode}: a packet with DF above the MTU gets Fragmentation Needed`, () => {
    const sized = (length: number) => customer.gets('TCP', { flags: 'DF', data: payload(length - 40) });
    const [fitting, large] = [sized(customer.mtu), sized(customer.mtu + 1)];
    rig.expect('uplink', [fitting], { access: [customer.fromRelay(hopped(fitting))] });
    rig.expect('uplink', [large], { uplink: [own(SERVER, tooBig(customer.mtu), large)], drops: { too_big: 1 } });
  });

  test(`${mode}: so does one above the MTU of its route, each way`, () => {
    const routes = (verb: string) =>
      rig.relay.run(`ip route ${verb} ${customer.prefix} via 2001:db8:fffe::1 mtu lock 1400
        ip route ${verb} ${SERVER} via ${rig.relay.subnet}.1 mtu lock 1300`);
    const shape = { flags: 'DF', data: payload(1380) };
    routes('add');
    const received = customer.gets('UDP', shape);
    rig.expect('uplink', [received], { uplink: [own(SERVER, tooBig(customer.mtu - 100), received)] });
    const [answer, ...more] = rig.send('access', customer.toRelay(customer.sends('UDP', shape))).access;
    routes('delete');
    const { fields } = rig.scapy.read(answer)[customer.translates ? 1 : 2];
    assert.deepEqual(
      [fields.type, fields.mtu ?? fields.nexthopmtu, more],
      [...(customer.translates ? [2, 1320] : [3, 1300]), []],
    );
  });

  test(`${mode}: an error from the internet finds its subscriber by the packet that it quotes`, () => {
    const kinds: Kinds[] = [PORT_UNREACHABLE, TIME_EXCEEDED, [tooBig(1300), [2, 0, 1320]]];
    for (const [at, protocol] of ['UDP', 'TCP', 'ICMP'].entries()) {
      for (const each of [customer, neighbour]) {
        const { uplink, access } = fromInternet(each, each.sends(protocol), kinds[at]);
        rig.expect('uplink', [uplink], { access: [access] });
      }
    }
    const error = (shape) => fromInternet(customer, customer.sends('UDP', shape), PORT_UNREACHABLE).uplink;
    rig.drops('uplink', 'wrong_port', error({ port: 80 }));
    rig.drops('uplink', 'malformed', error({ src: SERVER }));
    rig.drops('uplink', 'bad_checksum', withFields(error({}), { chksum: 1 }, 1));
    // No error answers an error.
    rig.drops('uplink', 'ttl_expired', withFields(error({}), { ttl: 1 }));
  });

  test(`${mode}: a subscriber may report on its own packets, and on no other's`, () => {
    const { access, uplink } = fromSubscriber(customer, customer, PORT_UNREACHABLE);
    rig.expect('access', [access], { uplink: [uplink] });
    const forged = fromSubscriber(customer, neighbour, PORT_UNREACHABLE).access;
    const drops = rig.dropsOf(() => assert.deepEqual(rig.send('access', forged).uplink, []));
    assert.deepEqual(drops, { [customer.translates ? 'spoofed_address' : 'spoofed_port']: 1 });
  });

  test(`${mode}: errors from inside the IPv6 network reach the IPv4 sender`, () => {
    const received = customer.gets();
    const report = (kind, src = ROUTER6, quoted = customer.fromRelay(received)) =>
      error6({ src, dst: customer.relayFor(SERVER) }, kind, bytes(quoted));
    const unreachable = { type: 3, code: 1 };
    for (const [icmp, kind] of [
      [tooBig(customer.mtu - 100), [2, 0, 1400]],
      [unreachable, [1, 3]],
      [customer.translates ? { type: 11 } : unreachable, [3, 0]],
    ]) {
      const relayed = withFields(own(SERVER, icmp, restored(customer, received)), {
        ttl: customer.translates ? 63 : 64,
      });
      rig.expect('access', [report(kind)], { uplink: [relayed] });
    }
    rig.drops('access', 'spoofed_address', report([1, 3], neighbour.ipv6));
    rig.drops('access', 'wrong_address', report([1, 3], ROUTER6, customer.fromRelay(received, { dst: '2001:db9::1' })));
    rig.drops('access', 'spoofed_port', report([1, 3], ROUTER6, customer.fromRelay(neighbour.gets())));
  });
}

test('translation refuses a source route and a Routing header, and says so', () => {
  const [customer] = PAIRS['map-t'];
  const routed = customer.gets('UDP', { options: [layer('IPOption_LSRR', { pointer: 4, routers: [ROUTER4] })] });
  rig.expect('uplink', [routed], { uplink: [own(SERVER, { type: 3, code: 5 }, routed)], drops: { source_route: 1 } });
  const sent = behind(customer.toRelay(customer.sends()), Routing({ segleft: 1, addresses: [ROUTER6] }));
  const answer = error6({ src: customer.relayFor(rig.relay.ipv4), dst: customer.ipv6 }, [4, 0, 43], bytes(sent));
  rig.expect('access', [sent], { access: [answer], drops: { source_route: 1 } });
});

test('a BR address that is on no interface answers a ping', () => {
  const echo = (kind: string, src: string, dst: string) => [IPv6({ src, dst }), layer(`ICMPv6Echo${kind}`, { id: 7 })];
  rig.expect('access', [echo('Request', ROUTER6, BR)], { access: [echo('Reply', BR, ROUTER6)] });
});

test('--mtu lowers the MTU, and --icmp-source names the source of errors', () => {
  rig.up('--mtu', '1280', '--icmp-source', ROUTER4);
  for (const [customer] of Object.values(PAIRS)) {
    const large = customer.gets('UDP', { flags: 'DF', data: payload(1253) });
    rig.expect('uplink', [large], { uplink: [withFields(own(SERVER, tooBig(1280), large), { src: ROUTER4 })] });
  }
});

test('errors are rate-limited, and one sender cannot use them up', async () => {
  rig.up('--icmp-rate', '40');
  const [customer, neighbour] = PAIRS['map-t'];
  const expiring = (src: string) => customer.gets('UDP', { ttl: 1, src });
  const spoofed = (from: Customer) => from.toRelay(from.sends('UDP', { port: 80 }));
  /** Returns the answers, once it has checked them against the time that the flood took. */
  function flood(side: 'access' | 'uplink', packets: Packet[], perSecond: number) {
    const frames = packets.map((packet) => rig.frame(side, packet));
    const start = performance.now();
    const answers = rig.play(frames)[side];
    assert.ok(
      answers.length <= 1 + perSecond * (0.25 + (performance.now() - start) / 1000),
      `${answers.length} answers`,
    );
    return answers;
  }
  await until('the bucket to fill', () => rig.send('uplink', expiring(ROUTER4)).uplink.length);
  assert.ok(flood('uplink', Array(100).fill(expiring(SERVER)), 4).length > 0);
  assert.ok(flood('access', Array(100).fill(spoofed(customer)), 4).length > 0);
  assert.equal(rig.send('access', spoofed(neighbour)).access.length, 1);
  flood(
    'uplink',
    Array.from({ length: 100 }, (_, host) => expiring(`203.0.113.${100 + host}`)),
    40,
  );
  assert.ok(rig.relay.status().counters.errors_suppressed > 0);

  rig.up('--icmp-rate', '0');
  rig.drops('uplink', 'ttl_expired', expiring('203.0.113.99'));
  const report = error6(
    { src: ROUTER6, dst: customer.relayFor(SERVER) },
    [1, 3],
    bytes(customer.fromRelay(customer.gets())),
  );
  rig.drops('access', 'rate_limited', report);
});
