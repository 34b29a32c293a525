import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import type { Kea } from '../lab/support/kea';
import { awaitCarrier, type Lab, subscriber, until } from '../lab/support/lab';
import type { Advertiser } from './support/advertiser';
import { assertCarries, assertHitless, carriesAgain, hasMapDevice, moveRelay } from './support/checks';
import { LONG_LEASE, openLine } from './support/line';
import type { OpenWrt } from './support/openwrt';

const line = subscriber('map-t');
let lab: Lab;
let router: OpenWrt;
let kea: Kea;
let advertiser: Advertiser;
before(async () => ({ lab, router, kea, advertiser } = await openLine(undefined, line)));
after(() => lab.close());

for (const command of ['fw4 reload', 'service firewall restart', 'service network reload', 'service mapce reload']) {
  test(`"${command}" loses no packet`, async () => {
    await assertHitless(lab, async () => {
      router.run(command);
      await router.settled();
    });
  });
}

for (const command of [
  'service firewall stop; service firewall start',
  'nft flush ruleset; fw4 reload',
  'service network restart',
  'ifdown wan6; ifup wan6',
  'ip link delete map-wan6_map',
  'ip link set map-wan6_map down',
  'kill -KILL $(pidof netifd) $(pidof odhcp6c)',
  'kill -KILL $(pidof odhcp6c)',
  'rm -r /var/run/mapce; service mapce reload',
]) {
  test(`IPv4 comes back by itself after "${command}"`, async () => {
    router.run(command);
    await router.settled();
    await router.hasAddress(line.ipv4);
    await carriesAgain(lab, line);
    await until('the state "up"', () => router.status().state === 'up');
  });
}

for (const command of [
  'ip route delete default',
  'nft delete table ip mapce-wan6_map',
  'tc qdisc delete dev wan0 ingress',
  'ip address flush dev map-wan6_map',
  'echo { >/var/run/mapce/openwrt/memory.json',
]) {
  test(`the next renewal repairs "${command}"`, async () => {
    router.run(command);
    await router.renew();
    assert.equal(router.status().state, 'up');
    await assertCarries(lab, line);
  });
}

test('the line follows a flap of the WAN', async () => {
  lab.isp.run('ip link set ce0 down');
  await until('IPv4 to end', () => !hasMapDevice(lab) && !router.interface()?.up);
  lab.isp.run(`ip link set ce0 up; ip address replace fe80::1/64 dev ce0
    ip neighbour replace fe80::2 lladdr 02:00:00:00:00:02 dev ce0`);
  // Kea opens no socket on a device whose carrier the kernel has yet to notice.
  awaitCarrier(lab.isp, 'ce0');
  lab.route(line.prefix);
  await kea.offer({ line, times: LONG_LEASE });
  await router.hasAddress(line.ipv4);
  await assertCarries(lab, line);
});

test('the MTU follows the advertised one, and that of the WAN device', async () => {
  await advertiser.advertise('AdvLinkMTU 1400;');
  await until('an MTU of 1380', () => router.status().mtu === 1380);
  await advertiser.advertise('');
  router.configure('set network.port=device\nset network.port.name=wan0\nset network.port.mtu=1360');
  await until('an MTU of 1340', () => router.status()?.mtu === 1340, 40);
  await carriesAgain(lab, line);
});

test('the line follows a new gateway', async () => {
  lab.isp.run('ip address add fe80::99/64 dev ce0');
  await advertiser.advertise('AdvDefaultPreference high; AdvRASrcAddress { fe80::99; };');
  await until('the new default route', () => router.run('ip -6 route').includes('via fe80::99'));
  await router.settled();
  const solicitsOldGateway = 'icmpv6 type nd-neighbor-solicit @th,64,128 0xfe800000000000000000000000000001';
  lab.isp.run(`nft 'table ip6 t { chain c { type filter hook input priority 0; ${solicitsOldGateway} drop; }; }'`);
  router.run('ip -6 neighbour flush dev wan0');
  await carriesAgain(lab, line);
  lab.isp.run('nft delete table ip6 t');
});

test('ifdown removes the device, and it stays down until the next event', async () => {
  router.run('ifdown wan6_map');
  await router.settled();
  assert.equal(hasMapDevice(lab), false);
  router.run('service mapce reload');
  await carriesAgain(lab, line);
});

test('a stopped service stays stopped through renewals', async () => {
  router.run('service mapce stop');
  await router.renew();
  assert.deepEqual([router.interface(), hasMapDevice(lab)], [undefined, false]);
  router.run('service mapce start');
  await carriesAgain(lab, line);
});

test("an advertisement's event from before the lease does not end it", async () => {
  await assertHitless(lab, async () => {
    router.run('env INTERFACE=wan6 /lib/netifd/dhcpv6.script wan0 ra-updated');
    await router.settled();
  });
});

test('of events that overlap or are killed halfway, the newest holds', async () => {
  // A real advertisement would raise a newer event still, with the real lease.
  lab.isp.run(
    `nft 'table ip6 quiet { chain c { type filter hook output priority 0; icmpv6 type nd-router-advert drop; }; }'`,
  );
  await router.settled();
  const hook = (host: number, before = '') =>
    `(${before} export INTERFACE=wan6 PREFIXES=${subscriber('map-t', host).prefix},900,900 MAPT=${line.rule}
      exec mapce openwrt lease wan6 updated)`;
  // Events 20 to 27 are killed ever later. Event 30 begins before event 19, and reaches the lock after it.
  for (let step = 0; step < 8; step++) {
    router.run(`${hook(20 + step)} & ucode -e 'sleep(${10 + step * 40})'; kill -KILL $! || true`);
  }
  const late = 'until [ -e /tmp/go ]; do :; done;';
  router.run(`${hook(30, late)} & ucode -e 'sleep(30)'; ${hook(19)}; touch /tmp/go; wait`);
  const newest = subscriber('map-t', 19);
  await Promise.all([moveRelay(lab, newest), router.hasAddress(newest.ipv4)]);
  assert.equal(router.status().state, 'up');
  await assertCarries(lab, newest);
});
