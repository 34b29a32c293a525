import assert from 'node:assert/strict';
import { test } from 'node:test';
import { BR, pings, ROUTER, SERVER, type Subscriber, subscriber, until } from '../lab/support/lab';
import { assertCarries, assertHitless, carriesAgain, moveRelay } from './support/checks';
import { bootLine, LONG_LEASE, openLine } from './support/line';

test('reload_config applies each option, and a flawed file changes nothing', async (t) => {
  const line = subscriber('map-e');
  const { lab, router } = await openLine(t, line, { modes: ['map-t', 'map-e'] });
  const applies = async (option: string, check: (status) => unknown) => {
    router.configure(`set mapce.main.${option}`);
    await until(option, () => check(router.status()));
    await router.settled();
  };
  await applies('mtu=1400', ({ mtu }) => mtu === 1400);
  await applies('reserve="1232, 2256-2259"', ({ pool }) => pool.size === 247);
  await applies('metric=20', ({ metric }) => metric === 20);
  assert.match(
    router.run('ip route show default'),
    /^default dev map-wan6_map .*metric 20 \ndefault via 192.0.0.1 dev map-wan6_map .*metric 21 \n$/,
  );

  await assertHitless(lab, async () => {
    router.configure('set mapce.main.mtu=1300\nset mapce.main.ofset=4');
    await router.logs(/^\/etc\/config\/mapce: section main: option ofset: "ofset" is not an option/);
    assert.match(router.attempt('service mapce reload').stderr, /"ofset" is not an option/);
    router.configure('delete mapce.main.ofset\nset mapce.main.mtu=1400\nset mapce.main.offset=12');
    await router.logs(/it stays as it was, because .* offset 12 and PSID length 8 make 20 bits/);
    router.run('echo "option \'" >>/etc/config/mapce');
    assert.match(router.ubus('mapce', 'reload').errors[0], /cannot read \/etc\/config\/mapce/);
    router.run("sed -i '$d' /etc/config/mapce");
  });
  assert.equal(router.status().mtu, 1400);
  assert.equal(router.log().filter((message) => message.includes('ofset')).length, 1);

  router.configure('delete mapce.main.offset\nset mapce.main.zero_class=1');
  await until('the mended rule', () => !router.status().problem);
  await router.settled();
  const capture = lab.isp.start(['tcpdump', '-nvl', '-c1', '-i', 'ce0', `dst ${BR}`]);
  await capture.prints(/listening/);
  assert.ok(pings(lab.lan, SERVER, '-Q', '0xb8'));
  await capture.prints(/IP6 \((?!class).*\(tos 0xb8/s);

  await applies('offset=0', ({ port_ranges }) => `${port_ranges}` === '13312,13567');
  await applies('legacy=1', ({ ipv6 }) => ipv6 === '2001:db8:12:3400:c0:2:1200:3400');
  await applies('mechanism=MAP-T', ({ mode }) => mode === 'map-t');
  assert.doesNotMatch(router.run('logread'), /'wan6_map' is now down/);
  await applies('enabled=0', (status) => status === undefined);
  assert.equal(router.interface(), undefined);
});

const TABLE = `\ufeffipv6prefix;ipv4prefix;ealen;br\r
2001:db8::/44;192.0.2.0/28;12;${BR}\r
2001:db8:10::/44;192.0.2.16/28;12;${BR}\r
`;

function useTable(router) {
  router.write('/etc/mapce/rules.csv', TABLE);
  router.run('uci set mapce.main.rules=/etc/mapce/rules.csv; uci commit');
}

test('without MAP options the matching rule of a file is picked, and picked again for a new prefix', async (t) => {
  const [first, second] = [subscriber('map-e'), subscriber('map-e', 5, 9)];
  const { lab, router, kea } = await openLine(t, first, { modes: [] }, useTable);
  await assertCarries(lab, first);
  await Promise.all([kea.offer({ line: second, modes: [], times: LONG_LEASE }), moveRelay(lab, second)]);
  await router.renew();
  await router.hasAddress(second.ipv4);
  assert.equal(router.status().rule.ipv6_prefix, '2001:db8::/44');
  await assertCarries(lab, second);

  router.run('echo "2001:db8:20::/44;oops" >>/etc/mapce/rules.csv; service mapce reload');
  await router.logs(/stays as it was, because \/etc\/mapce\/rules.csv line 4/);
  await assertCarries(lab, second);
});

test('a line that only advertises a /64 works: the router answers for its MAP address', async (t) => {
  const onLink = ({ prefix }: Subscriber) => prefix.replace('/56', '/64');
  const line = subscriber('map-e');
  const { lab, router, kea, advertiser } = await bootLine(t, line, { line: undefined }, useTable);
  await kea.stop();
  lab.isp.run(`ip route delete ${line.prefix}; ip route add ${onLink(line)} dev ce0`);
  await advertiser.advertise(`prefix ${onLink(line)} {};`);
  await router.hasAddress(line.ipv4);
  await carriesAgain(lab, line);
  assert.match(lab.isp.run(`ip neighbour show ${line.ipv6}`), /02:00:00:00:00:02/);
});

test("with nat 0, the zone's masquerade leaves the address to a LAN host", async (t) => {
  const line = { ...subscriber('map-e', 18, 0), owns: () => true };
  const { lab, router } = await bootLine(t, line, { eaLength: 8 }, (router) => {
    router.run(`uci set mapce.main.nat=0; uci set network.host=route; uci set network.host.interface=lan
      uci set network.host.target=${line.ipv4}/32; uci commit`);
  });
  lab.lan.run(`ip address add ${line.ipv4}/32 dev eth0; ip route replace default via ${ROUTER} src ${line.ipv4}`);
  await carriesAgain(lab, line);
  assert.deepEqual(router.interface()['ipv4-address'], []);
});
