/** Plain packets through the relay, in XDP and in tc. */
import assert from 'node:assert/strict';
import { before, describe, test } from 'node:test';
import { mapAddress, pseudoSum, text4 } from '../packets/support/arithmetic';
import { error6 } from '../packets/support/errors';
import {
  behind,
  EncapsulationLimit,
  fieldsOf,
  HopByHop,
  IP,
  IPv6,
  layer,
  type Packet,
  payload,
  TCP,
  UDP,
  withFields,
} from '../packets/support/scapy';
import { BR, MODES, SERVER } from '../support/lab';
import { hopped, labelOf, onUplink, RelayRig } from './support/rig';
import { type Customer, PAIRS, PROTOCOLS, SHAPES } from './support/subscribers';

const rig = new RelayRig();
const thrice = (packet: Packet) => [packet, packet, packet];

/** The packet is dropped, and answered as its mechanism's RFC has it. */
function refuses(customer: Customer, reason: string, packet: Packet) {
  const answer = error6(
    { src: customer.relayFor(rig.relay.ipv4), dst: fieldsOf(packet).src },
    [1, 5],
    rig.scapy.build(packet),
  );
  rig.expect('access', [packet], { drops: { [reason]: 1 }, access: customer.mode === 'map-e' ? [] : [answer] });
}

for (const [hook, flags] of Object.entries({ XDP: [], tc: ['--xdp', 'off'] })) {
  describe(hook, () => {
    before(() => rig.up(...flags));

    describe('rules of every shape carry TCP, UDP and echo at once', () => {
      for (const [name, customer] of Object.entries(SHAPES)) {
        test(name, () => {
          for (const protocol of PROTOCOLS) rig.carries(customer, protocol);
        });
      }
    });

    test('plain packets stay on the fast path, and count for their rule', () => {
      const [before, rounds] = [rig.relay.status(), 10];
      for (const [customer] of Object.values(PAIRS)) {
        const sent = customer.toRelay(customer.sends('TCP'));
        rig.send(
          'access',
          ...Array(rounds).fill(customer.mode === 'map-e' ? behind(sent, EncapsulationLimit()) : sent),
        );
        rig.send('uplink', ...Array(rounds).fill(customer.gets('UDP')));
      }
      const after = rig.relay.status();
      assert.equal(after.counters.slow_packets, before.counters.slow_packets);
      assert.equal(after.counters.xdp_packets - before.counters.xdp_packets > 4 * rounds, hook === 'XDP');
      const growth = after.rules.flatMap(({ ipv6_prefix, counters }, at) => {
        const names = ['upstream_packets', 'upstream_bytes', 'downstream_packets', 'downstream_bytes'];
        const grown = names.map((name) => counters[name] - before.rules[at].counters[name]);
        return grown.some(Boolean) ? [[ipv6_prefix, grown]] : [];
      });
      const expected = Object.values(PAIRS).map(([{ rule }]) => [
        rule.prefix6,
        [rounds, rounds * 70, rounds, rounds * 58],
      ]);
      assert.deepEqual(Object.fromEntries(growth), Object.fromEntries(expected));
    });

    for (const mode of MODES) {
      const [customer, neighbour] = PAIRS[mode];

      test(`${mode}: the port tells the subscribers of one address apart`, () => {
        rig.carries(neighbour);
        const unowned = mode === 'lw4o6' ? [53 << 8, 1 << 8, 255 << 8] : [80, 1023];
        rig.drops('uplink', 'wrong_port', ...unowned.map((port) => customer.gets('TCP', { port })));
      });

      test(`${mode}: no subscriber can send as another`, () => {
        for (const protocol of PROTOCOLS)
          refuses(customer, 'spoofed_port', customer.toRelay(customer.sends(protocol, { port: neighbour.port })));
        const other = SHAPES[customer.translates ? 'a whole address, translated' : 'a prefix, tunnelled'];
        if (customer.translates) {
          // The EA bits decide, whatever the identifier claims.
          const src = mapAddress(customer.held.prefix6, other.ipv4, '');
          rig.expect('access', thrice(customer.toRelay(customer.sends(), { src })), {
            uplink: thrice(onUplink(customer, customer.sends())),
          });
        } else {
          for (const src of [other.ipv4, SERVER])
            refuses(customer, 'spoofed_address', customer.toRelay(customer.sends('UDP', { src })));
        }
        const stranger = customer.ipv6.replace('2001:db8', '2001:db9');
        rig.drops('access', 'unknown_source', customer.toRelay(customer.sends(), { src: stranger }));
        const dst = customer.translates ? other.relayFor(SERVER) : '3fff:2::1';
        rig.drops('access', 'wrong_relay', customer.toRelay(customer.sends(), { dst }));
      });

      test(`${mode}: DSCP and ECN are carried both ways`, () => {
        for (const tos of [0xb8, 0x29, 0x02, 0x03]) rig.carries(customer, 'UDP', { tos });
      });

      test(`${mode}: UDP without a checksum passes, and gets one where IPv6 needs it`, () => {
        const bare = { transport: { chksum: 0 } };
        const expected = customer.fromRelay(hopped(customer.gets('UDP', customer.translates ? {} : bare)));
        rig.expect('uplink', thrice(customer.gets('UDP', bare)), { access: thrice(expected) });
        const sent = customer.sends('UDP', bare);
        rig.expect('access', thrice(customer.toRelay(sent)), { uplink: thrice(onUplink(customer, sent)) });
      });

      test(`${mode}: a checksum that the sender left to a device is completed`, () => {
        const bytes = rig.scapy.build(customer.gets());
        bytes.writeUInt16BE(pseudoSum(bytes, 20, 17), 26);
        const frame = rig.frame('uplink', [bytes], Buffer.of(1, 0, 0, 0, 0, 0, 34, 0, 6, 0));
        rig.assertSeen(rig.play([frame, frame, frame]), {
          access: thrice(customer.fromRelay(hopped(customer.gets()))),
        });
      });

      test(`${mode}: a wrong header checksum, a cut packet and a martian are dropped`, () => {
        rig.drops('uplink', 'bad_checksum', customer.gets('UDP', { chksum: 1 }));
        rig.drops('uplink', 'malformed', customer.gets('UDP', { len: 200 }));
        rig.drops(
          'uplink',
          'not_routable',
          ...['127.0.0.1', '0.0.0.0', '224.0.0.1'].map((src) => customer.gets('UDP', { src })),
        );
        const martians = ['127.0.0.1', '224.0.0.5', '255.255.255.255'];
        rig.drops('access', 'not_routable', ...martians.map((dst) => customer.toRelay(customer.sends('UDP', { dst }))));
      });
    }

    test('subscribers reach each other through the relay, across mechanisms', () => {
      for (const [from] of Object.values(PAIRS)) {
        for (const [, to] of Object.values(PAIRS)) {
          const sent = from.sends('UDP', { dst: to.ipv4, transport: { dport: to.port } });
          rig.expect('access', thrice(from.toRelay(sent)), { access: thrice(to.fromRelay(onUplink(from, sent))) });
        }
      }
    });

    test('a tunnel packet has a flow label that follows from its flow, on either path', () => {
      const [customer] = PAIRS['map-e'];
      const labels = (shape) => rig.send('uplink', ...thrice(customer.gets('UDP', shape))).access.map(labelOf);
      const options = [layer('IPOption_Router_Alert')];
      const flows = Array.from(
        { length: 20 },
        (_, sport) => new Set([{}, { options }].flatMap((shape) => labels({ ...shape, transport: { sport } }))),
      );
      assert.ok(flows.every((flow) => flow.size === 1 && !flow.has(0)));
      assert.equal(new Set(flows.flatMap((flow) => [...flow])).size, flows.length);
    });

    test('decapsulation merges ECN by the table of RFC 6040', () => {
      const [customer] = PAIRS['map-e'];
      const table = [
        [0, 0, 0, undefined],
        [1, 1, 1, 3],
        [2, 1, 2, 3],
        [3, 3, 3, 3],
      ];
      for (const [inner, row] of table.entries()) {
        for (const [tc, tos] of row.entries()) {
          const sent = customer.toRelay(customer.sends('UDP', { tos: inner }), { tc });
          if (tos === undefined) rig.drops('access', 'congestion', sent);
          else rig.expect('access', thrice(sent), { uplink: thrice(hopped(customer.sends('UDP', { tos }))) });
        }
      }
    });

    test("traffic that is not the relay's reaches the machine untouched", () => {
      const { relay } = rig;
      relay.run(`ip address replace ${BR}/128 dev lo; ip address replace 2001:db8:ffff:64:1:2:3:4/128 dev lo`);
      rig.up(...flags, '--icmp-rate', '999');
      const syn = TCP({ sport: 50000, dport: 179, flags: 'S' });
      const resets = (side: 'access' | 'uplink', header) =>
        rig.send(side, [header, syn])[side].map((packet) => rig.scapy.read(packet)[1].name);
      for (const dst of ['2001:db8:fffe::2', BR, '2001:db8:ffff:64:1:2:3:4'])
        assert.deepEqual(resets('access', IPv6({ src: '2001:db8:fffe::1', dst })), ['TCP'], dst);
      assert.deepEqual(resets('uplink', IP({ src: SERVER, dst: relay.ipv4 })), ['TCP']);

      relay.run(
        'cd /proc/sys/net/ipv4/conf; echo 1 >uplink0/forwarding; echo 0 | tee all/send_redirects uplink0/send_redirects',
      );
      const transit = [IP({ src: SERVER, dst: '198.18.200.1', ttl: 9 }), UDP()];
      rig.expect('uplink', [transit], { uplink: [hopped(transit)], drops: {} });
      relay.run('sysctl -qw net.ipv4.conf.uplink0.forwarding=0; ip address flush dev lo scope global');
      rig.up(...flags);
    });
  });
}

describe('the slow path', () => {
  before(() => rig.up());

  test('lw4o6 takes only the bound IPv6 address, and MAP any of the prefix', () => {
    const [[bound], [mapped]] = [PAIRS.lw4o6, PAIRS['map-e']];
    const elsewhere = ({ prefix }: Customer) => ({ src: prefix.replace(/00::\/\d+/, '01::99') });
    refuses(bound, 'spoofed_address', bound.toRelay(bound.sends(), elsewhere(bound)));
    rig.expect('access', [mapped.toRelay(mapped.sends(), elsewhere(mapped))], { uplink: [hopped(mapped.sends())] });
  });

  test("a prefix's host is named by the identifier, with or without its bits behind the EA bits", () => {
    const customer = SHAPES['a prefix, translated'];
    const asJool = mapAddress(`${customer.held.prefix6}1110`, customer.ipv4, '');
    assert.notEqual(asJool, customer.ipv6);
    rig.expect('access', thrice(customer.toRelay(customer.sends(), { src: asJool })), {
      uplink: thrice(onUplink(customer, customer.sends())),
    });
    rig.up('--host-bits');
    for (const protocol of PROTOCOLS) {
      const packet = customer.gets(protocol);
      rig.expect('uplink', thrice(packet), { access: thrice(customer.fromRelay(hopped(packet), { dst: asJool })) });
    }
    rig.carries(SHAPES['a prefix, tunnelled']);
    rig.up();
  });

  test('a tunnel takes each address of a prefix, and none beyond it', () => {
    const customer = SHAPES['a prefix, tunnelled'];
    const first = customer.sends('UDP', { src: text4(customer.held.prefix4) });
    rig.expect('access', [customer.toRelay(first)], { uplink: [hopped(first)] });
    refuses(
      customer,
      'spoofed_address',
      customer.toRelay(withFields(first, { src: customer.ipv4.replace(/\d+$/, '159') })),
    );
  });

  test('a whole address carries every protocol, and a shared one only those with ports', () => {
    const esp = (ip): Packet => [IP({ ...ip, proto: 50, ttl: 64 }), payload(24)];
    for (const customer of [SHAPES['a whole address, translated'], SHAPES['a whole address, tunnelled']]) {
      const [sent, received] = [esp({ src: customer.ipv4, dst: SERVER }), esp({ src: SERVER, dst: customer.ipv4 })];
      rig.expect('access', [customer.toRelay(sent)], { uplink: [onUplink(customer, sent)] });
      rig.expect('uplink', [received], { access: [customer.fromRelay(hopped(received))] });
    }
    for (const [customer] of Object.values(PAIRS)) {
      rig.drops('uplink', 'no_ports', esp({ src: SERVER, dst: customer.ipv4 }));
      refuses(customer, 'no_ports', customer.toRelay(esp({ src: customer.ipv4, dst: SERVER })));
    }
  });

  test('translation skips options and extension headers, and a tunnel keeps the options', () => {
    const options = [layer('IPOption_Router_Alert')];
    for (const [customer] of Object.values(PAIRS)) {
      const expected = customer.fromRelay(hopped(customer.gets('TCP', customer.translates ? {} : { options })));
      rig.expect('uplink', [customer.gets('TCP', { options })], { access: [expected] });
      const sent = behind(customer.toRelay(customer.sends()), HopByHop(), EncapsulationLimit());
      rig.expect('access', [sent], { uplink: [onUplink(customer, customer.sends())] });
    }
  });

  test('a translated packet has DF only above 1260 bytes, and identifiers differ', () => {
    const [customer] = PAIRS['map-t'];
    for (const [size, flags] of [
      [1232, 0],
      [1233, 'DF'],
    ] as const) {
      const sent = customer.sends('UDP', { data: payload(size), flags });
      rig.expect('access', thrice(customer.toRelay(sent)), { uplink: thrice(onUplink(customer, sent)) });
    }
    const { uplink } = rig.send('access', ...Array(20).fill(customer.toRelay(customer.sends())));
    assert.ok(new Set(uplink.map((packet) => packet.readUInt16BE(4))).size > 15);
  });

  test('the well-known prefix carries no private address', () => {
    const customer = SHAPES['the well-known prefix'];
    rig.drops('uplink', 'not_routable', customer.gets('UDP', { src: '10.1.2.3' }));
    rig.drops('access', 'not_routable', customer.toRelay(customer.sends('UDP', { dst: '192.168.0.1' })));
  });

  test('--no-hairpin drops what one subscriber sends to another, and --zero-class clears the class', () => {
    rig.up('--no-hairpin', '--zero-class');
    for (const [from, to] of Object.values(PAIRS)) {
      rig.drops(
        'access',
        'no_hairpin',
        from.toRelay(from.sends('UDP', { dst: to.ipv4, transport: { dport: to.port } })),
      );
      const marked = from.gets('UDP', { tos: 0xb8 });
      rig.expect('uplink', thrice(marked), { access: thrice(from.fromRelay(hopped(marked), { tc: 0 })) });
    }
    rig.up();
  });

  test('a packet without a route is counted, and routes change without a new run', () => {
    const [customer] = PAIRS['map-e'];
    const routes = (verb: string) =>
      rig.relay.run(`ip route ${verb} blackhole ${SERVER}; ip route ${verb} unreachable ${customer.prefix}`);
    routes('add');
    rig.drops('access', 'no_route', ...thrice(customer.toRelay(customer.sends())));
    rig.drops('uplink', 'no_route', ...thrice(customer.gets()));
    routes('delete');
    rig.carries(customer);
  });

  test('policy rules choose the route', () => {
    const [customer] = PAIRS['map-t'];
    const rules = (verb: string) =>
      rig.relay.run(`for family in 4 6; do ip -$family rule ${verb} iif mapce-relay prohibit; done`);
    rules('add');
    rig.up('--xdp', 'on');
    rig.drops('access', 'no_route', ...thrice(customer.toRelay(customer.sends())));
    rig.drops('uplink', 'no_route', ...thrice(customer.gets()));
    rules('delete');
    rig.up();
  });

  test('traffic goes on when someone turns forwarding off for all devices', () => {
    rig.relay.run('for on in 1 0; do sysctl -qw net.ipv4.ip_forward=$on net.ipv6.conf.all.forwarding=$on; done');
    for (const protocol of PROTOCOLS) rig.carries(PAIRS['map-t'][0], protocol);
  });
});
