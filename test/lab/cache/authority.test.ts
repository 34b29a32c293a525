/** The firewall, conntrack and the routes have the last word on a cached flow. */
import assert from 'node:assert/strict';
import { afterEach, beforeEach, test } from 'node:test';
import { Flow } from '../packets/support/flow';
import { Rig, SCAPY_MAC, type Side } from '../packets/support/rig';
import { payload } from '../packets/support/scapy';
import { LAN_HOST, SECOND_LAN_HOST, SERVER, subscriber, until } from '../support/lab';
import { ignoresRewrite } from '../support/rewrites';
import { assertNothing, CACHED, carried, other, SIDES, sender, twoSecondsAfter, warm } from './support';

const rig = new Rig(...CACHED);
const { ce } = rig.lab;
const line = subscriber('map-t');
const MOVED_MAC = '02:00:00:00:00:09';
const ARRIVES_BY = { lan: 'iifname lan0', wan: 'iifname map-ce' };
const owners = (rule: string, hook = 'forward priority 0', more = '') =>
  `nft 'table ip owner { ${more} chain rules { type filter hook ${hook}; ${rule}; }; }'`;

beforeEach(() => rig.up(line));
afterEach(() => ce.run('nft add table ip owner; nft delete table ip owner'));

for (const from of SIDES) {
  test(`a flow from the ${from} that the firewall now blocks stops within 2 s`, async () => {
    assertNothing(await twoSecondsAfter(rig, new Flow(rig, 'tcp'), from, owners(`${ARRIVES_BY[from]} drop`)));
  });

  test(`what the firewall blocks from the ${from} is not cached with the other direction`, async () => {
    const flow = new Flow(rig);
    ce.run(owners(`${ARRIVES_BY[from]} drop`));
    await warm(rig, flow, [other(from)]);
    assertNothing(sender(rig, flow, from)(10));
  });

  test(`a new next hop for packets from the ${from} takes effect within 2 s`, async (t) => {
    const neighbour = from === 'lan' ? 'fe80::1 dev wan0' : `${LAN_HOST} dev lan0`;
    const moveTo = (mac: string) => `ip neighbour replace ${neighbour} lladdr ${mac} nud permanent`;
    t.after(() => ce.run(moveTo(SCAPY_MAC)));
    const flow = new Flow(rig);
    assertNothing(await twoSecondsAfter(rig, flow, from, moveTo(MOVED_MAC)));
    rig.scapy.call('play', [rig.frame(from, (from === 'lan' ? flow.outbound() : flow.inbound())[from])]);
    assert.equal(rig.collect(other(from), MOVED_MAC).length, 1);
  });

  const target = from === 'lan' ? SERVER : LAN_HOST;
  test(`a route to ${target} through a VPN takes effect within 2 s`, async (t) => {
    ce.run('ip tuntap add vpn mode tun; ip link set vpn up');
    t.after(() => ce.run('ip link delete vpn'));
    assertNothing(await twoSecondsAfter(rig, new Flow(rig), from, `ip route add ${target} dev vpn`));
  });

  test(`a lower MTU toward ${target} takes effect within 2 s`, async (t) => {
    const route = `${target} dev ${from === 'lan' ? 'map-ce' : 'lan0'}`;
    t.after(() => ce.run(`ip route delete ${route}`));
    const flow = new Flow(rig);
    const sendLarge = sender(rig, flow, from, { flags: 'DF', data: payload(1273) });
    await until('large packets to be cached', () => carried(rig, from, () => sendLarge(4)) > 0);
    const small = await twoSecondsAfter(rig, flow, from, `ip route add ${route} mtu 1300`);
    assert.equal(small[other(from)].length, 3);
    const large = sendLarge();
    assert.deepEqual([large[other(from)].length, large[from].length], [0, 1]);
  });
}

const REWRITES = [
  'meta mark set 7',
  'ct mark set 7',
  'ip dscp set cs1',
  'ip ecn set ect0',
  'ip ttl set 100',
  'ip frag-off set 0x4000',
];
const staysOrdinary = (flow: Flow, from: Side) => {
  const send = sender(rig, flow, from);
  const count = carried(rig, from, () => assert.equal(send(8)[other(from)].length, 8));
  assert.equal(count, 0, `from the ${from}`);
};
for (const statement of REWRITES) {
  test(`a flow with "${statement}" stays on the ordinary path`, { skip: ignoresRewrite(statement) }, () => {
    const flow = new Flow(rig);
    ce.run(owners(statement));
    for (const from of SIDES) staysOrdinary(flow, from);
  });
}

test('a cached flow that the owner begins to mark leaves the cache', async () => {
  const flow = new Flow(rig);
  await twoSecondsAfter(rig, flow, 'wan', owners('meta priority set 0x10002'));
  staysOrdinary(flow, 'wan');
});

test('a flow that a conntrack helper reads stays on the ordinary path, without the mark that keeps it there', () => {
  const helper = 'ct helper files { type "ftp" protocol tcp; };';
  ce.run(owners('tcp dport 21 ct helper set "files"', 'prerouting priority 0', helper));
  const marks = (device: string) =>
    `chain ${device} { type filter hook egress device ${device} priority 0; meta mark != 0 counter name marked; };`;
  ce.run(`nft 'table netdev marks { counter marked { }; ${marks('wan0')} }'`);
  const flow = new Flow(rig, 'tcp', { remotePort: 21 });
  for (const from of SIDES) staysOrdinary(flow, from);
  assert.match(ce.run('nft list counter netdev marks marked; nft delete table netdev marks'), /packets 0 /);
});

test('a flow that the owner sends to another server stays on the ordinary path', () => {
  const flow = new Flow(rig, 'udp', { remotePort: 53 });
  ce.run(`conntrack -F 2>&1; nft 'table ip owner { chain dns { type nat hook prerouting priority -100
    udp dport 53 dnat to 203.0.113.53; }; }'`);
  staysOrdinary(flow, 'lan');
});

test('after a flush of conntrack, a port that nobody holds leads nowhere within 2 s', async () => {
  assertNothing(await twoSecondsAfter(rig, new Flow(rig), 'wan', 'conntrack -F 2>&1'));
});

for (const protocol of ['udp', 'tcp'] as const) {
  test(`a ${protocol} port that another host takes over reaches that host at once`, async () => {
    // NAT keeps a port that lies in its range. Only a takeover within the entry's life shows anything.
    const lanPort = 1030;
    await until(
      'a takeover within half a second',
      async () => {
        ce.run('conntrack -F 2>&1');
        const former = new Flow(rig, protocol, { lanPort });
        await warm(rig, former);
        const start = performance.now();
        ce.run('conntrack -F 2>&1');
        const heir = new Flow(rig, protocol, { lanPort, host: SECOND_LAN_HOST });
        assert.equal(heir.port, former.port);
        heir.passesIn();
        const [sent] = sender(rig, former, 'lan')().wan;
        assert.notEqual(sent?.readUInt16BE(40), heir.port);
        return performance.now() - start < 500;
      },
      120,
    );
  });
}

test('after a renumbering the old address is gone at once, and the flow goes on with the new', async () => {
  const flow = new Flow(rig);
  await warm(rig, flow);
  const [out, into] = SIDES.map((from) => sender(rig, flow, from));
  const moved = subscriber('map-t', 19, 7);
  rig.up(moved);
  assert.deepEqual(into().lan, []);
  const [{ fields: ip }, { fields: udp }] = rig.scapy.read(out().wan[0]);
  assert.ok(ip.src === moved.ipv6 && moved.owns(udp.sport as number));
});

test('the flows for which a full table has no room take the ordinary path', async () => {
  rig.up(line, '--offload-flows', '4');
  const flows = Array.from({ length: 12 }, () => new Flow(rig));
  const crossings = flows.flatMap((flow) => Array(4).fill(flow.outbound()));
  const frames = crossings.map(({ lan }) => rig.frame('lan', lan));
  await until('four flows to be cached, and no more', () => {
    let seen: ReturnType<Rig['play']>;
    const count = carried(rig, 'lan', () => {
      seen = rig.play(frames);
    });
    rig.assertSeen(seen, { wan: crossings.map(({ wan }) => wan) });
    return count >= 4 && count <= 4 * 4;
  });
});
