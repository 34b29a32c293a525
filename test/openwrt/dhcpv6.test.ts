import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MODES, subscriber, until } from '../lab/support/lab';
import { assertCarries, assertHitless, hasMapDevice, moveRelay } from './support/checks';
import { bootLine, LONG_LEASE, openLine } from './support/line';

for (const mode of MODES) {
  test(`${mode}: with no configuration, a lease becomes an interface in the WAN zone`, async (t) => {
    const line = subscriber(mode);
    const { lab, router } = await openLine(t, line);
    await assertCarries(lab, line);

    const { l3_device, route } = router.interface();
    assert.equal(l3_device, 'map-wan6_map');
    assert.deepEqual(
      route.map(({ target, mask, nexthop }) => `${target}/${mask} via ${nexthop}`),
      ['192.0.0.1/32 via 0.0.0.0', '0.0.0.0/0 via 192.0.0.1'],
    );
    assert.equal(router.run('fw4 -q device map-wan6_map'), 'wan\n');
    const { statistics } = router.ubus('network.device', 'status', { name: l3_device });
    assert.ok(statistics.rx_packets > 0 && statistics.tx_packets > 0);
    assert.match(router.run('ping -c1 -W3 203.0.113.2'), /1 packets received/);
    assert.doesNotMatch(router.run('ps w'), /qjs|node/);
  });
}

test('renewal is hitless, renumbering updates the interface in place, and withdrawal takes it down', async (t) => {
  const [first, second] = [subscriber('map-t'), subscriber('map-t', 19, 7)];
  const { lab, router, kea } = await openLine(t, first);
  const events = router.start('exec ubus listen network.interface mapce.change');
  const log = router.log();
  await assertHitless(lab, async () => {
    for (let count = 0; count < 3; count++) await router.renew();
  });
  assert.deepEqual([router.log(), events.output], [log, '']);

  const stream = await lab.lan.probe.startStream();
  await Promise.all([kea.offer({ line: second, times: LONG_LEASE }), moveRelay(lab, second)]);
  await router.renew();
  await router.hasAddress(second.ipv4);
  await until('the stream to move', async () => (await lab.lan.probe.readStream(stream)).last.address === second.ipv4);
  await assertCarries(lab, second);
  assert.doesNotMatch(events.output, /ifdown/);
  assert.match(events.output, /"mapce.change".*"ipv4":"192.0.2.19"/);
  assert.deepEqual(router.log().slice(log.length), [
    'wan6_map: map-t is up on wan0 with 192.0.2.19, PSID 7, 252 ports, from 2001:db8:13:700::/56',
  ]);

  await kea.offer({ line: second, modes: [], times: LONG_LEASE });
  await router.renew();
  assert.deepEqual([router.interface(), hasMapDevice(lab)], [undefined, false]);
  assert.equal(router.status().problem.code, 'no-options');

  await kea.offer({ line: second, times: LONG_LEASE });
  await router.renew();
  await assertCarries(lab, second);
});

test('a rule that does not fit the prefix shows as an error of the interface', async (t) => {
  const { lab, router } = await bootLine(t, subscriber('map-e'), { eaLength: 18 });
  const [error] = await until('an error', () => router.interface()?.errors);
  assert.equal(error.code, 'INVALID_MAP_RULE');
  assert.match(error.data[0], /is 56 bits long, but .* needs 58/);
  assert.equal(hasMapDevice(lab), false);
});

test("wan6's iface_map, zone_map and encaplimit_map are honoured", async (t) => {
  const line = subscriber('map-e');
  const { lab, router } = await openLine(t, line);
  router.configure(`set firewall.v4=zone
    set firewall.v4.name=v4
    set network.wan6.iface_map=wan6_4
    set network.wan6.zone_map=v4
    set network.wan6.encaplimit_map=4`);
  await router.hasAddress(line.ipv4, 'wan6_4');
  assert.equal(router.run('fw4 -q device map-wan6_4'), 'v4\n');
  assert.deepEqual([router.interface(), router.status().mtu], [undefined, 1452]);

  router.configure('set network.wan6.iface_map=0');
  await until('IPv4 to end', () => !hasMapDevice(lab));
  await until('wan6', () => router.interface('wan6').up);
  await router.settled();
  assert.deepEqual(router.ubus('mapce', 'status').domains, []);
});
