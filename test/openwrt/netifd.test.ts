/** netifd's habits, and what fw4 makes of its events. */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { BR, LAN_HOST, subscriber, until } from '../lab/support/lab';
import { dropAdvertisements } from './support/advertisements';
import { assertCarries, carriesAgain, hasMapDevice, moveRelay } from './support/checks';
import { bootLine, LONG_LEASE, openLine } from './support/line';
import { addSections } from './support/uplinks';

const line = subscriber('map-e');

test('after a renumbering under SQM, fw4 has the new address, however late its event runs', async (t) => {
  const next = subscriber('map-e', 19, 7);
  const { lab, router, kea } = await openLine(t, line, {}, (router) => {
    const options = [
      'enabled 1',
      'interface wan0',
      'download 20000',
      'upload 20000',
      'qdisc pfifo',
      'script simplest.qos',
    ];
    router.write('/etc/config/sqm', `config queue\n${options.map((option) => `\toption ${option}\n`).join('')}`);
    router.write('/etc/hotplug.d/iface/99-slow', 'while [ -e /tmp/hold ]; do touch /tmp/held; sleep 1; done\n');
    router.run('service sqm enable');
  });
  await until('SQM', () => router.attempt('tc filter show dev wan0 ingress').stdout.includes('mirred'));
  router.run('touch /tmp/hold; ubus call network.interface.loopback set_data \'{ "a": 1 }\'');
  await until('a slow hotplug script', () => router.attempt('ls /tmp/held').status === 0);
  await Promise.all([kea.offer({ line: next, times: LONG_LEASE }), moveRelay(lab, next)]);
  router.run('ubus call network.interface.wan6 renew');
  await until('the new address', () => router.interface()['ipv4-address'][0].address === next.ipv4, 60);
  router.run('service mapce reload; rm /tmp/hold');
  await router.settled();
  await assertCarries(lab, next);
  assert.ok(router.run('nft list chain inet fw4 forward').includes(next.ipv6), 'the new address in fw4');
});

test('ifup brings the automatic interface back, and ifdown does not', async (t) => {
  const { lab, router } = await openLine(t, line);
  // Any later event would bring it back too.
  dropAdvertisements(lab);
  await router.settled();
  router.run('ifup wan6_map');
  await router.settled();
  assert.match(router.run('logread'), /'wan6_map' is now down/);
  await router.hasAddress(line.ipv4);
  await assertCarries(lab, line);

  router.run('ifdown wan6_map');
  await router.settled();
  assert.deepEqual([router.interface(), hasMapDevice(lab)], [undefined, false]);
});

test("a zone that lists the map device has it alone, and that zone's forwards are reserved", async (t) => {
  const { router } = await openLine(t, line, {}, (router) => {
    addSections(
      router,
      'firewall.v4 zone name=v4 device+=map-wan6_map',
      `firewall.game redirect name=game src=v4 src_dport=1232 dest=lan dest_ip=${LAN_HOST}`,
    );
  });
  const rules = router.run('nft list chain inet fw4 input').split('\n');
  const zones = rules.flatMap((rule) => /map-wan6_map.* jump input_(\w+)/.exec(rule)?.[1] ?? []);
  assert.deepEqual(zones, ['v4']);
  assert.deepEqual(router.ubus('mapce', 'ports').domains[0].reservations[0].reserved, [[1232, 1232]]);
});

test('the doctor sends a `proto map` line to its own section for `reserve`, and that helps', async (t) => {
  const rule = `ipaddr=192.0.2.0 ip4prefixlen=24 ip6prefix=2001:db8:: ip6prefixlen=40 peeraddr=${BR}`;
  const { lab, router } = await bootLine(t, line, {}, (router) => {
    addSections(router, `network.wan interface proto=map ${rule}`);
  });
  await router.hasAddress(line.ipv4, 'wan');
  const forward = `iifname "map-wan" udp dport 2256 dnat to ${LAN_HOST}`;
  router.run(`nft 'table ip own { chain c { type nat hook prerouting priority -100; ${forward}; }; }'`);
  assert.match(
    router.attempt('mapce doctor').stdout.replace(/\s+/g, ' '),
    /in the interface wan in \/etc\/config\/network, set the option reserve/,
  );

  router.configure('add_list network.wan.reserve=2256');
  await until('the reservation', () => router.status()?.pool?.size === 251, 60);
  await carriesAgain(lab, line);
  assert.doesNotMatch(router.attempt('mapce doctor').stdout, /option reserve/);
});
