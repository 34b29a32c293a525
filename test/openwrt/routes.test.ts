/** The line among the router's other default routes. */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { requireTools, SECOND_SERVER, SERVER, subscriber, until } from '../lab/support/lab';
import { openTunnel, VPN_ADDRESS } from '../lab/support/vpn';
import { assertCarries, moveRelay } from './support/checks';
import { LONG_LEASE, openLine, prepareLine } from './support/line';
import { addNativeWan, addSections, joinWanZone, leavesAs, NATIVE } from './support/uplinks';

const line = subscriber('map-e');

test("a full-tunnel VPN keeps its route through every event, and IPv4 is the line's again after it", async (t) => {
  const { lab, router, kea } = await openLine(t, line);
  const vpn = openTunnel(lab, 'off');
  router.run(`ip route add ${SERVER} dev map-wan6_map`);
  t.after(() => lab.ce.attempt(`ip link delete ${vpn.device}`));
  // What netifd's WireGuard handler asks for. The device is wireguard-go's, as the test machine's kernel may have none.
  addSections(
    router,
    `network.vpn interface proto=static device=${vpn.device} ipaddr=${VPN_ADDRESS}/24`,
    'network.all route interface=vpn target=0.0.0.0/0',
  );
  joinWanZone(router, 'vpn');
  router.run('reload_config');
  const target = { host: SECOND_SERVER };
  await leavesAs(lab, VPN_ADDRESS, target);
  await router.settled();

  // Counts what leaves outside the VPN, under a stream that goes on through all events.
  const leak = `oifname "map-*" ip daddr ${SECOND_SERVER} counter`;
  router.run(`nft 'table ip leak { chain c { type filter hook postrouting priority 0; ${leak}; }; }'`);
  await lab.lan.probe.startStream(target, 10);
  const next = subscriber('map-e', 19, 7);
  for (const event of [
    () => router.renew(),
    () => router.configure('set mapce.main.mtu=1440'),
    () => router.run('ifup wan6_map'),
    () => router.run('ifup wan6'),
    () => Promise.all([kea.offer({ line: next, times: LONG_LEASE }), moveRelay(lab, next)]).then(() => router.renew()),
  ]) {
    await event();
    await router.settled();
    await until('the line', () => router.interface()?.up, 60);
    await router.settled();
    assert.match(router.run('ip route show default'), new RegExp(`^default dev ${vpn.device} `), `${event}`);
  }
  assert.match(router.run('nft list table ip leak'), /packets 0 /);
  assert.equal(router.status().egress.device, vpn.device);

  router.run('ifdown vpn');
  await leavesAs(lab, next.ipv4, target);
  await router.settled();
  await assertCarries(lab, next);
});

test('beside a native WAN, metric, defaultroute and ip4table decide', async (t) => {
  const { lab, router } = await prepareLine(t, line);
  router.preinstall();
  addNativeWan(lab, router);
  await router.boot();
  await router.hasAddress(line.ipv4);
  await router.renew();
  await leavesAs(lab, NATIVE);

  const applies = async (commands: string, routes: RegExp) => {
    router.configure(commands);
    const listing = () => router.run('ip -4 route show default table all').replace(/ (proto|scope) \w+| $/gm, '');
    await until(
      () => `${routes} in:\n${listing()}`,
      () => routes.test(listing()),
      60,
    );
    await router.settled();
  };
  await applies('set network.wanb.metric=10', /^default dev map-wan6_map\n.*metric 1\n.*wan1 metric 10\n$/);
  await leavesAs(lab, line.ipv4);
  // The metric after the line's is the other WAN's, which netifd must not replace.
  await applies('set mapce.main.metric=9', /^default dev map-wan6_map metric 9\n.*wan1 metric 10\n.*metric 11\n$/);
  await applies('set mapce.main.metric=20', /^.*wan1 metric 10\n.*metric 20\n.*metric 21\n$/);
  await leavesAs(lab, NATIVE);
  router.run('ifdown wanb');
  await leavesAs(lab, line.ipv4);

  await applies('set mapce.main.defaultroute=0', /^$/);
  await router.hasAddress(line.ipv4);
  router.run('echo 100 softwire >>/etc/iproute2/rt_tables');
  await applies(
    'delete mapce.main.defaultroute\nset mapce.main.ip4table=softwire',
    /^(.*map-wan6_map table softwire.*\n){2}$/,
  );
  assert.equal(router.interface().ip4table, 100);
  await leavesAs(lab, undefined);
  addSections(router, 'network.lan_out rule in=lan lookup=100');
  router.run('service network reload');
  await leavesAs(lab, line.ipv4);
});

test("DHCPv4's dead route on the uplink stays behind the line, whichever comes first", async (t) => {
  requireTools('dnsmasq');
  const { lab, router } = await prepareLine(t, line);
  lab.isp.run(`ip address add 100.64.9.1/24 dev ce0
    nft 'table ip dead { chain c { type filter hook forward priority 0; ip saddr 100.64.9.0/24 drop; }; }'`);
  const range = ['--dhcp-range=100.64.9.2,100.64.9.2,1h', '--no-ping', '--leasefile-ro', '--log-facility=-'];
  await lab.isp
    .start(['dnsmasq', '--no-daemon', '--conf-file=/dev/null', '--port=0', '--interface=ce0', ...range])
    .prints(/started/);
  router.preinstall();
  addSections(router, 'network.wan interface proto=dhcp device=wan0');
  router.run('uci set network.wan6.auto=0; uci commit');
  await router.boot();
  await router.hasAddress('100.64.9.2', 'wan');
  router.run('ifup wan6');
  await router.hasAddress(line.ipv4);
  await assertCarries(lab, line);

  router.run('ifdown wan');
  await router.settled();
  router.run('ifup wan');
  await router.hasAddress('100.64.9.2', 'wan');
  assert.match(router.run('ip route show default'), /^default dev map-wan6_map .*\ndefault via 100\.64\.9\.1 /);
  await assertCarries(lab, line);

  router.configure('set mapce.main.metric=5');
  await leavesAs(lab, undefined);
  await router.settled();
  const { status, stdout } = router.attempt('mapce doctor');
  assert.deepEqual([status, /100\.64\.9\.1/.test(stdout), /metric/.test(stdout)], [1, true, true], stdout);
});
