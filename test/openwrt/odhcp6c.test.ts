/** odhcp6c's habits, and those of its script. */
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { ROOT, subscriber, until } from '../lab/support/lab';
import { dropAdvertisements } from './support/advertisements';
import { assertCarries, carriesAgain, hasMapDevice } from './support/checks';
import { bootLine, openLine, prepareLine } from './support/line';
import type { OpenWrt } from './support/openwrt';

const line = subscriber('map-t');
const eventsOf = (router: OpenWrt) => router.run('cat /tmp/odhcp6c-events').trim().split('\n');

test("the manual's remedy for a server that takes only a DUID-LL makes odhcp6c send one", async (t) => {
  const [, option, value] = /`option (\w*clientid) '(\w+)'`/.exec(readFileSync(join(ROOT, 'docs/openwrt.md'), 'utf8'));
  const { kea } = await openLine(t, line, {}, (router) => {
    // As on the first boot of 25.12.
    router.run(`uci set network.globals=globals; uci set network.globals.dhcp_default_duid=0004${'ab'.repeat(16)}
      uci set network.wan6.${option}=${value}; uci commit`);
  });
  assert.match(/duid=\[([\w:]+)\]/.exec(kea.log)[1], /^00:03:00:01(:\w\w){6}$/);
});

test('an exit in /etc/odhcp6c.user costs one renewal, and the doctor names the file', async (t) => {
  const { lab, router, kea } = await bootLine(t, line, {}, (router) => router.run('echo exit 0 >>/etc/odhcp6c.user'));
  await until('a renewal', () => kea.received('RENEW') > 0);
  for (let count = 0; count < 3; count++) {
    router.run('ACTION=ifupdate INTERFACE=wan6 hotplug-call iface');
    await router.settled();
  }
  // A repeated "bound" takes the uplink down and up, after which mapce may ask again.
  assert.ok(kea.received('RENEW') <= eventsOf(router).filter((event) => event === 'bound').length);
  const { status, stdout } = router.attempt('mapce doctor');
  assert.deepEqual([status, /\/etc\/odhcp6c\.user/.test(stdout)], [1, true], stdout);
  assert.match(router.status().problem.message, /"exit" in \/etc\/odhcp6c\.user/);

  router.run('sed -i s/exit/return/ /etc/odhcp6c.user; service mapce reload');
  await carriesAgain(lab, line);
});

test('an advertisement after the end of the lease does not revive its rules', async (t) => {
  const { lab, router, kea, advertiser } = await openLine(t, line);
  await kea.stop();
  router.run('kill -USR2 $(pidof odhcp6c)');
  await until('the lease to end', () => eventsOf(router).includes('unbound'), 60);
  await advertiser.advertise('prefix 2001:db8:77:100::/64 {};');
  await until('an address from the advertisement', () => router.interface('wan6')['ipv6-address']?.length, 60);
  await router.settled();
  assert.deepEqual([router.status().problem?.code, hasMapDevice(lab)], ['no-lease', false]);
});

test('two MAP-T containers with different DMRs give a line, and a warning', async (t) => {
  const { lab, router, kea } = await prepareLine(t, line);
  await kea.stop();
  const container = (ipv4: string, ipv6: string, dmr: string) =>
    `005f00260059001500101${ipv4}28${ipv6}005d000406000000005b00094020010db8ffff${dmr}`;
  const options = container('8c0000200', '20010db800', '0064') + container('8c6336400', '20010db8aa', '0065');
  const script = join(__dirname, 'support/raw-server.ts');
  await lab.isp
    .start([process.execPath, '--import', 'tsx', script, 'ce0', '20010db8001234', options])
    .prints(/listening/);
  router.preinstall();
  await router.boot();
  await router.hasAddress(line.ipv4);
  await assertCarries(lab, line);
  await router.logs(/DHCPv6 names several relays/);
});

test('an advertisement while mapce is at work does not take the uplink down', async (t) => {
  const { lab, router, advertiser } = await openLine(t, line);
  // One that comes while odhcp6c still holds "bound" back would make it forget that state.
  const allowAdvertisements = dropAdvertisements(lab);
  await router.settled();
  // A slow router: mapce waits for its lock.
  const lock = '/var/run/mapce/lock/1-$(cut -d" " -f22 /proc/1/stat)';
  router.run(`touch ${lock}; : >/tmp/odhcp6c-events; kill -USR2 $(pidof odhcp6c)`);
  await until('the hook', () => router.run('ps w').includes('lease wan6 bound'), 60);
  const before = eventsOf(router).length;
  allowAdvertisements();
  await advertiser.advertise('AdvLinkMTU 1400;');
  const next = await until('the next event', () => eventsOf(router)[before], 60);
  router.run(`rm ${lock}`);
  assert.equal(next, 'ra-updated');
  await router.settled();
  await carriesAgain(lab, line);
});
