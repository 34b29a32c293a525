import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import type { Kea } from '../lab/support/kea';
import { BR, DMR, type Lab, subscriber, until } from '../lab/support/lab';
import { assertCarries, assertHitless, carriesAgain, hasMapDevice, moveRelay } from './support/checks';
import { bootLine, LONG_LEASE } from './support/line';
import type { OpenWrt } from './support/openwrt';

const RULE = { ipaddr: '192.0.2.0', ip4prefixlen: 24, ip6prefix: '2001:db8::', ip6prefixlen: 40, zone: 'wan' };
const MAP_E = { ...RULE, peeraddr: BR };

let lab: Lab;
let router: OpenWrt;
let kea: Kea;
before(async () => {
  ({ lab, router, kea } = await bootLine(undefined, subscriber('map-e')));
  await router.hasAddress('192.0.2.18');
});
after(() => lab.close());

async function use(options: Record<string, string | number>) {
  const sets = Object.entries({ proto: 'map', ...options }).map(([key, value]) => `set network.wan.${key}='${value}'`);
  router.run(
    'uci -q batch; uci commit; ifup wan',
    `delete network.wan\nset network.wan=interface\n${sets.join('\n')}\n`,
  );
  await until('wan', () => router.interface('wan').up || router.interface('wan').errors);
  await router.settled();
}

const variables = (text: string) =>
  text
    .split('\n')
    .filter((line) => line.startsWith('RULE_'))
    .sort();

test('a section of the map package works unchanged, and replaces the automatic interface', async () => {
  await use({ ...MAP_E, ealen: 16, psidlen: 8, offset: 6, tunlink: 'wan6', mtu: 1400, ttl: 33, encaplimit: 'ignore' });
  assert.deepEqual([router.interface('wan').l3_device, router.interface('wan6_map')], ['map-wan', undefined]);
  assert.equal(router.status().mtu, 1400);
  const capture = lab.isp.start(['tcpdump', '-nvl', '-c1', '-i', 'ce0', `dst ${BR}`]);
  await capture.prints(/listening/);
  await assertCarries(lab, subscriber('map-e'));
  await capture.prints(/hlim 33, next-header IPIP/);
  await assertHitless(lab, () => router.renew());

  const stock = router.run('. /tmp/map-wan.rules; /usr/libexec/mapcalc wan6 $rule');
  assert.deepEqual(variables(router.run('cat /tmp/map-wan.rules')), variables(stock));
});

test('ifdown removes the device and the variables', async () => {
  router.run('uci set network.wan6.iface_map=0; uci commit; ifdown wan6');
  await until('the line to end', () => !hasMapDevice(lab));
  router.run('ifup wan6');
  await router.hasAddress('192.0.2.18', 'wan');
  await carriesAgain(lab, subscriber('map-e'));
  router.run('ifdown wan');
  await router.settled();
  assert.deepEqual([hasMapDevice(lab), router.attempt('ls /tmp/map-*').stdout], [false, '']);
});

for (const [mode, options] of [
  ['map-t', { ...RULE, maptype: 'map-t', peeraddr: DMR }],
  ['map-t', { type: 'map-t', rule: subscriber('map-t').rule, zone: 'wan' }],
  ['lw4o6', { maptype: 'lw4o6', ipaddr: '192.0.2.18', psidlen: 8, psid: 13312, peeraddr: BR, zone: 'wan' }],
  ['map-e', MAP_E],
] as const) {
  test(`${mode} with ${Object.keys(options)}`, async () => {
    await Promise.all([moveRelay(lab, subscriber(mode)), use(options)]);
    await assertCarries(lab, subscriber(mode));
  });
}

test("legacymap, and netifd's metric, defaultroute and ip4table", async () => {
  await use({ ...MAP_E, legacymap: 1, metric: 30 });
  const { ipv6, psid_offset } = router.status();
  assert.deepEqual([ipv6, psid_offset], ['2001:db8:12:3400:c0:2:1200:3400', 4]);
  assert.match(
    router.run('ip route show default'),
    /^default dev map-wan .*metric 30 \ndefault via 192.0.0.1 dev map-wan .*metric 31 \n$/,
  );
  await use({ ...MAP_E, defaultroute: 0 });
  assert.equal(router.run('ip route show default'), '');
  await use({ ...MAP_E, ip4table: 7 });
  assert.match(
    router.run('ip -4 route show default table all'),
    /^(default (via 192.0.0.1 )?dev map-wan table 7 .*\n){2}$/,
  );
});

for (const [code, options] of [
  ['UNSUPPORTED_TYPE', { ...MAP_E, maptype: 'dslite' }],
  ['INVALID_MAP_RULE', { ...MAP_E, ealen: 'many' }],
  ['INVALID_MAP_RULE', { ...MAP_E, peeraddr: '$(touch /tmp/run-me)' }],
  [
    'NO_MATCHING_PD',
    { ...MAP_E, ip6prefix: '2001:db8:10::', ip6prefixlen: 48, ealen: 8, ipaddr: '192.0.2.16', ip4prefixlen: 32 },
  ],
] as const) {
  test(`the error ${code} for ${JSON.stringify(options).slice(-60)}`, async () => {
    await use(options);
    const { up, errors } = router.interface('wan');
    assert.deepEqual([up, errors.map(({ code }) => code), hasMapDevice(lab)], [false, [code], false]);
    assert.equal(router.attempt('ls /tmp/run-me').status, 1);
  });
}

test('the section that had no matching prefix comes up when one arrives', async () => {
  const line = subscriber('map-e', 16, 3);
  await Promise.all([kea.offer({ line, times: LONG_LEASE }), moveRelay(lab, line)]);
  await router.renew();
  await router.hasAddress(line.ipv4, 'wan');
  await assertCarries(lab, line);
});
