/** ICMP errors through NAT and the IPv6 network, and those that the router originates (RFC 5508, 2473, 6791). */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { BR, LAN_HOST, MODES, ROUTER, SECOND_LAN_HOST, SECOND_SERVER, SERVER, until } from '../support/lab';
import {
  BY_KERNEL,
  DUMMY,
  error4,
  error6,
  inboundError,
  type Kinds,
  LONGEST_QUOTE,
  networkError,
  outboundError,
  PORT_UNREACHABLE,
  quoteOf,
  ROUTER4,
  ROUTER6,
  restored,
  TIME_EXCEEDED,
} from './support/errors';
import { type Crossing, Flow, PROTOCOLS } from './support/flow';
import { cut4 } from './support/fragments';
import { ANY, Rig } from './support/rig';
import {
  behind,
  EncapsulationLimit,
  HopByHop,
  ICMP,
  IP,
  IPv6,
  layer,
  payload,
  Routing,
  UDP,
  withFields,
} from './support/scapy';

const rig = new Rig('--reserve', '1232-1233,13312-13313');
const DEFAULT_RATE_MASK = 6168;
const HOST_UNREACHABLE = { type: 3, code: 1 };
const tooBig = (mtu4: number, mtu6: number): Kinds => [{ type: 3, code: 4, nexthopmtu: mtu4 }, [2, 0, mtu6]];

/** What the router's kernel answers to a packet from the server. */
function routerError(about: Crossing, [icmp, kind]: Kinds) {
  const { ipv4, ipv6 } = rig.line;
  if (rig.translates) return error6({ src: ipv6, dst: rig.relayFor(SERVER), tc: 0xc0 }, kind, quoteOf(rig, about.wan));
  return rig.toRelay(error4({ ...BY_KERNEL, src: ipv4, dst: SERVER }, icmp, quoteOf(rig, about.ipv4)));
}

rig.each(MODES, (mode) => {
  const overhead = mode === 'map-t' ? 20 : 40;

  test('an error from the internet reaches the LAN host that it is about, with its own packet quoted', () => {
    for (const protocol of PROTOCOLS) {
      for (const host of [LAN_HOST, SECOND_LAN_HOST]) {
        const about = new Flow(rig, protocol, { host }).outbound({ data: payload(600), tos: 0x2a });
        rig.crosses('wan', inboundError(rig, about, PORT_UNREACHABLE, LONGEST_QUOTE, SERVER));
        rig.crosses('wan', inboundError(rig, about, tooBig(1300, 1320), LONGEST_QUOTE));
        for (const length of [28, 29, 40, 640]) rig.crosses('wan', inboundError(rig, about, TIME_EXCEEDED, length));
      }
    }
  });

  test("an error from the LAN leaves from our address, with the quoted packet's port mapped", () => {
    for (const protocol of PROTOCOLS) {
      const about = new Flow(rig, protocol).inbound({ data: payload(600), tos: 0x2a });
      rig.crosses('lan', outboundError(rig, about, PORT_UNREACHABLE, LONGEST_QUOTE));
      for (const length of [28, 29, 40, 640]) {
        rig.crosses('lan', outboundError(rig, about, TIME_EXCEEDED, length, SECOND_LAN_HOST));
      }
    }
  });

  test('an error that is longer than the MTU is cut, not lost, once its checksum is verified', () => {
    const flow = new Flow(rig);
    const [incoming, outgoing] = [flow.inbound({ data: payload(2000) }), flow.outbound({ data: payload(2000) })];
    // A tunnel keeps the first fragment. RFC 4443 2.4 (c) allows an IPv6 error 1,280 bytes.
    const { wan } = outboundError(rig, incoming, PORT_UNREACHABLE, mode === 'map-t' ? 1212 : 1432);
    const { lan } = outboundError(rig, incoming, PORT_UNREACHABLE, 1472);
    rig.expect('lan', [lan], { wan: [wan] });
    if (mode === 'map-t') return;

    const pieces = (icmp) => {
      const error = error4({ src: ROUTER4, dst: rig.line.ipv4 }, icmp, quoteOf(rig, outgoing.ipv4));
      return cut4(rig, error, 1000).map((fragment) => rig.fromRelay(fragment));
    };
    rig.expect('wan', pieces(TIME_EXCEEDED[0]), { lan: [inboundError(rig, outgoing, TIME_EXCEEDED, 992).lan] });
    rig.expect('wan', pieces({ ...TIME_EXCEEDED[0], chksum: 1 }), { counted: { bad_checksum: 1 } });
  });

  test('errors are counted, and apart from them those that say that the relay is out of reach', () => {
    const about = new Flow(rig).outbound();
    rig.assertCounts({ errors_received: 1, relay_unreachable: 0 }, () =>
      rig.crosses('wan', inboundError(rig, about, PORT_UNREACHABLE)),
    );
    rig.assertCounts({ errors_received: 1, relay_unreachable: 1 }, () =>
      rig.crosses('wan', networkError(rig, about, [HOST_UNREACHABLE, [1, 0]])),
    );
  });

  test('an error keeps its DSCP', () => {
    const flow = new Flow(rig);
    const marked = (packet, tos = 0xc0) => withFields(packet, packet[0].name === 'IP' ? { tos } : { tc: tos });
    const onWan = (packet) => (mode === 'map-t' ? marked(packet) : withFields(marked(packet), { tos: 0xc0 }, 1));
    const [back, out] = [
      inboundError(rig, flow.outbound(), TIME_EXCEEDED),
      outboundError(rig, flow.inbound(), TIME_EXCEEDED),
    ];
    rig.crosses('wan', { wan: onWan(back.wan), lan: marked(back.lan) });
    rig.crosses('lan', { wan: onWan(out.wan), lan: marked(out.lan) });
  });

  test('IPv4 options in a quote are skipped to find the port', () => {
    const flow = new Flow(rig);
    const shape = { options: [layer('IPOption_Router_Alert')] };
    rig.crosses('lan', outboundError(rig, flow.inbound(shape), PORT_UNREACHABLE));
    if (mode !== 'map-t') rig.crosses('wan', inboundError(rig, flow.outbound(shape), PORT_UNREACHABLE));
  });

  test("a quote's transport checksum is not judged, and a zero one stays zero", () => {
    const flow = new Flow(rig);
    const zero = { transport: { chksum: 0 } };
    rig.crosses('wan', inboundError(rig, flow.outbound(zero), PORT_UNREACHABLE));
    rig.crosses('lan', outboundError(rig, flow.inbound(zero), PORT_UNREACHABLE));
    const wrong = inboundError(rig, flow.outbound({ transport: { chksum: 1 } }), PORT_UNREACHABLE);
    assert.equal(rig.send('wan', wrong.wan).lan.length, 1);
  });

  test('an error with a wrong ICMP checksum is dropped', () => {
    const flow = new Flow(rig);
    const { wan } = inboundError(rig, flow.outbound(), PORT_UNREACHABLE);
    const fromNetwork = networkError(rig, flow.outbound(), TIME_EXCEEDED).wan;
    const damaged = mode === 'map-t' ? withFields(wan, { cksum: 1 }, 1) : withFields(wan, { chksum: 1 }, 2);
    rig.drops('wan', 'bad_checksum', damaged, withFields(fromNetwork, { cksum: 1 }, 1));
    rig.drops(
      'lan',
      'bad_checksum',
      withFields(outboundError(rig, flow.inbound(), TIME_EXCEEDED).lan, { chksum: 1 }, 1),
    );
  });

  test('an error whose quote has a wrong IP checksum is dropped', () => {
    const flow = new Flow(rig);
    rig.drops('lan', 'bad_checksum', outboundError(rig, flow.inbound({ chksum: 1 }), PORT_UNREACHABLE).lan);
    if (mode === 'map-t') return;
    rig.drops('wan', 'bad_checksum', inboundError(rig, flow.outbound({ chksum: 1 }), PORT_UNREACHABLE).wan);
  });

  test('an error about no flow is dropped', () => {
    const flow = new Flow(rig);
    const [out, back] = [flow.outbound({ transport: { dport: 1 } }), flow.inbound({ transport: { sport: 1 } })];
    rig.expect('wan', [inboundError(rig, out, PORT_UNREACHABLE).wan], {});
    rig.drops('lan', 'not_translated', outboundError(rig, back, PORT_UNREACHABLE).lan);
    const foreign = flow.outbound({ transport: { sport: 80 } });
    rig.drops(
      'wan',
      'wrong_port',
      inboundError(rig, foreign, PORT_UNREACHABLE).wan,
      networkError(rig, foreign, TIME_EXCEEDED).wan,
    );
  });

  test('an error about an error, or without the eight bytes that hold the ports, is dropped', () => {
    const flow = new Flow(rig);
    const [out, back] = [
      outboundError(rig, flow.inbound(), TIME_EXCEEDED),
      inboundError(rig, flow.outbound(), TIME_EXCEEDED),
    ];
    const nested = error6({ src: ROUTER6, dst: rig.line.ipv6 }, [3, 0], quoteOf(rig, out.wan));
    rig.drops('wan', 'malformed', nested, inboundError(rig, flow.outbound(), TIME_EXCEEDED, 27).wan);
    const quote = quoteOf(rig, withFields(back.lan, { id: 1 }));
    rig.drops('lan', 'malformed', error4({ src: LAN_HOST, dst: ROUTER4 }, HOST_UNREACHABLE, quote));
  });

  test('an error neither ends nor refreshes its flow, as an outbound packet does', async () => {
    const [udp, icmp, tcp] = (['udp', 'icmp', 'tcp'] as const).map((protocol) => new Flow(rig, protocol));
    const entries = `conntrack -L -p udp --sport ${udp.lanPort}; conntrack -L -p icmp --icmp-id ${icmp.lanPort}`;
    const secondsLeft = () => [...rig.lab.ce.run(entries).matchAll(/^\w+ +\d+ (\d+)/gm)].map(([, left]) => +left);
    const full = secondsLeft();
    const haveRun = () => secondsLeft().filter((left, index) => left < full[index]).length;
    await until('the timers to run', () => haveRun() === 2);
    for (const flow of [udp, icmp, tcp]) {
      rig.crosses('wan', inboundError(rig, flow.outbound(), PORT_UNREACHABLE));
      rig.crosses('lan', outboundError(rig, flow.inbound(), PORT_UNREACHABLE));
    }
    assert.equal(haveRun(), 2);
    await until('the timers to start again', () => {
      for (const flow of [udp, icmp]) flow.passesOut();
      return haveRun() === 0;
    });
    for (const flow of [udp, icmp, tcp]) flow.passesIn();
  });

  test('an error about a hairpinned packet reaches its sender', () => {
    const [port, { ipv4 }] = [mode === 'lw4o6' ? 13312 : 1232, rig.line];
    rig.lab.ce.run(`nft 'table ip forwards { chain in { type nat hook prerouting priority dstnat;
      ip daddr ${ipv4} udp dport ${port} dnat to ${SECOND_LAN_HOST}:80; }; }'`);
    const sent = [IP({ src: LAN_HOST, dst: ipv4 }), UDP({ sport: new Flow(rig).lanPort, dport: port }), payload(9)];
    const [arrived] = rig.assertCounts({ hairpinned: 1, rx_packets: 0, tx_packets: 0 }, () =>
      rig.send('lan', sent),
    ).lan;
    const [ip, udp] = rig.scapy.read(arrived).map(({ fields }) => fields);
    assert.deepEqual([ip.src, ip.dst, rig.line.owns(udp.sport as number)], [ipv4, SECOND_LAN_HOST, true]);

    const [icmp] = PORT_UNREACHABLE;
    const quote = quoteOf(rig, withFields(sent, { ttl: ip.ttl, id: mode === 'map-t' ? 0 : 1 }));
    const answer = error4({ src: ipv4, dst: LAN_HOST, ttl: ip.ttl, id: ANY }, icmp, quote);
    rig.expect('lan', [error4({ src: SECOND_LAN_HOST, dst: ipv4 }, icmp, arrived)], { lan: [answer] });
  });

  test('the router refuses a closed port that is reserved', () => {
    const about = new Flow(rig).inbound({ transport: { dport: mode === 'lw4o6' ? 13313 : 1233 } });
    rig.expect('wan', [about.wan], { wan: [routerError(about, PORT_UNREACHABLE)] });
  });

  test('nothing answers an error, a later fragment or multicast', () => {
    const flow = new Flow(rig);
    const error = networkError(rig, flow.outbound(), TIME_EXCEEDED, rig.relayFor(SERVER)).wan;
    const routing = Routing({ addresses: [ROUTER6] });
    rig.drops('wan', 'source_route', behind(error, routing), behind(error, routing, EncapsulationLimit()));
    const esp = (fields: object) => [IP({ src: LAN_HOST, dst: SERVER, proto: 50, ...fields }), payload(24)];
    const expiring = withFields(outboundError(rig, flow.inbound(), TIME_EXCEEDED).lan, { ttl: 1 });
    rig.expect('lan', [esp({ frag: 3 }), esp({ dst: '224.1.1.1' }), esp({ dst: '255.255.255.255' }), expiring], {});
  });

  test('an echo identifier maps to one port of the set, whatever the destination', () => {
    new Flow(rig, 'icmp').passesOut({ dst: SECOND_SERVER });
  });

  test('the router answers an echo request whose identifier is in the set', () => {
    const { port: id } = new Flow(rig, 'icmp');
    const echo = (src: string, dst: string, type: number) => [IP({ src, dst }), ICMP({ type, id }), payload(9)];
    const reply = rig.toRelay(withFields(echo(rig.line.ipv4, ROUTER4, 0), { id: ANY }));
    rig.expect('wan', [rig.fromRelay(echo(ROUTER4, rig.line.ipv4, 8))], { wan: [reply] });
  });

  test('Packet Too Big from the IPv6 network becomes Fragmentation Needed, with the MTU adjusted', () => {
    for (const protocol of PROTOCOLS) {
      const about = new Flow(rig, protocol).outbound({ flags: 'DF', data: payload(1400) });
      rig.assertCounts({ packet_too_big: 4 }, () => {
        for (const [reported, believed] of [
          [1400, 1400],
          [1280, 1280],
          [68, 1280],
          [70000, 1500],
        ]) {
          rig.crosses('wan', networkError(rig, about, tooBig(believed - overhead, reported)));
        }
      });
    }
  });

  test('Time Exceeded and Destination Unreachable from the IPv6 network reach the sender from 192.0.0.8', () => {
    for (const protocol of PROTOCOLS) {
      const about = new Flow(rig, protocol).outbound();
      // RFC 2473 8.3: to IPv4 the tunnel is one link, which has failed.
      rig.crosses('wan', networkError(rig, about, mode === 'map-t' ? TIME_EXCEEDED : [HOST_UNREACHABLE, [3, 0]]));
      for (const code of [0, 3]) rig.crosses('wan', networkError(rig, about, [HOST_UNREACHABLE, [1, code]]));
      const { wan, lan } = networkError(rig, about, [HOST_UNREACHABLE, [1, 0]]);
      rig.crosses('wan', { wan: behind(wan, HopByHop()), lan });
    }
  });

  test('an error from the IPv6 network must quote a packet that we could have sent', () => {
    const about = new Flow(rig).outbound();
    const quoting = (fields) => networkError(rig, { ...about, wan: withFields(about.wan, fields) }, TIME_EXCEEDED).wan;
    rig.drops('wan', 'wrong_address', quoting({ src: ROUTER6 }));
    rig.drops('wan', 'unknown_source', quoting({ dst: ROUTER6 }));
  });

  test("the relay's report that it refuses our address or port is counted", () => {
    const about = new Flow(rig).outbound();
    const from = (src: string) => networkError(rig, about, [{}, [1, 5]], src).wan;
    rig.drops('wan', 'relay_rejected', from(rig.relayFor(SERVER)));
    if (mode !== 'map-t') rig.drops('wan', 'unknown_source', from(ROUTER6));
  });

  test('an oversized packet with DF gets Fragmentation Needed from the router', () => {
    for (const protocol of PROTOCOLS) {
      const size = rig.mtu + 1 - (protocol === 'tcp' ? 40 : 28);
      const { lan } = new Flow(rig, protocol).outbound({ flags: 'DF', data: payload(size) });
      const [icmp] = tooBig(rig.mtu, 0);
      const answer = error4({ ...BY_KERNEL, src: ROUTER, dst: LAN_HOST }, icmp, quoteOf(rig, lan, LONGEST_QUOTE));
      rig.expect('lan', [lan], { lan: [answer] });
    }
  });

  test('a packet from the WAN whose TTL ends here gets Time Exceeded from our address', () => {
    const about = new Flow(rig).inbound({ ttl: 1 });
    rig.expect('wan', [about.wan], { wan: [routerError(about, TIME_EXCEEDED)] });
  });

  test('the errors that mapce originates are rate-limited, on each side by itself', async () => {
    const esp = [IP({ src: LAN_HOST, dst: SERVER, proto: 50 }), payload(20)];
    const routed = behind(new Flow(rig).inbound().wan, Routing({ addresses: [ROUTER6] }));
    for (const [side, packet] of [
      ['lan', esp],
      ['wan', routed],
    ] as const) {
      const frames = Array(1000).fill(rig.frame(side, packet));
      const [before, start] = [rig.counters(), performance.now()];
      const answers = rig.play(frames)[side].length;
      const allowed = 26 + (25 * (performance.now() - start)) / 1000;
      assert.ok(answers >= 20 && answers <= allowed, `${answers} answers, where ${allowed} are allowed`);
      assert.equal(rig.counters().errors_suppressed - before.errors_suppressed, 1000 - answers);
      await until('the limit to recover', () => rig.send(side, packet)[side].length === 1);
    }
  });

  test("the kernel's Time Exceeded is rate-limited too", (context) => {
    const setMask = (mask: number) => rig.lab.ce.run(`sysctl -qw net.ipv4.icmp_ratemask=${mask}`);
    const flow = new Flow(rig);
    context.after(() => setMask(0));
    setMask(DEFAULT_RATE_MASK);
    for (const [side, { [side]: packet }] of [
      ['lan', flow.outbound({ ttl: 1 })],
      ['wan', flow.inbound({ ttl: 1 })],
    ] as const) {
      const answers = rig.play(Array(100).fill(rig.frame(side, packet)))[side].length;
      assert.ok(answers < 30, `${answers} answers on the ${side}`);
    }
  });

  if (mode === 'map-t') return;

  test('an error about a tunnel packet with an encapsulation limit counts that header too', () => {
    const about = new Flow(rig).outbound({ flags: 'DF' });
    const limited = { ...about, wan: behind(about.wan, EncapsulationLimit(0)) };
    rig.crosses('wan', networkError(rig, limited, tooBig(1352, 1400)));
    rig.crosses('wan', networkError(rig, limited, [HOST_UNREACHABLE, [4, 0, 44]]));
  });

  test('an error from the IPv6 network keeps its RFC 4884 extension', () => {
    const about = new Flow(rig).outbound({ data: payload(400) });
    const extension = payload(12, 7);
    const wan = error6({ src: ROUTER6, dst: rig.line.ipv6 }, [3, 0, 25 << 24], quoteOf(rig, about.wan, 160), extension);
    const ip = { src: DUMMY, dst: LAN_HOST, ttl: 63, id: ANY };
    const lan = error4(ip, { ...HOST_UNREACHABLE, length: 40 }, quoteOf(rig, restored(rig, about), 160), extension);
    rig.crosses('wan', { wan, lan });
  });

  test('a tunnel passes ICMP errors with their extensions as they are', () => {
    const flow = new Flow(rig);
    const kinds: Kinds = [{ type: 11, length: 32 }, [0, 0]];
    const extended = ({ lan, wan }) => ({ lan: [...lan, payload(12)], wan: [...wan, payload(12)] });
    rig.crosses('wan', extended(inboundError(rig, flow.outbound({ data: payload(400) }), kinds, 128)));
    rig.crosses('lan', extended(outboundError(rig, flow.inbound({ data: payload(400) }), kinds, 128)));
  });

  test('the MAP address answers an ICMPv6 echo request, unless its source is no unicast address', async () => {
    const echo = (src: string, dst: string, kind: string) => [
      IPv6({ src, dst }),
      layer(`ICMPv6Echo${kind}`, { id: 7, seq: 8 }),
      payload(99),
    ];
    const seen = await until('an answer within the rate limit', () => {
      const seen = rig.send('wan', ...['ff02::1', '::', BR].map((src) => echo(src, rig.line.ipv6, 'Request')));
      return seen.wan.length > 0 && seen;
    });
    rig.assertSeen(seen, { wan: [echo(rig.line.ipv6, BR, 'Reply')] });
  });
});
