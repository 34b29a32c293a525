/** The flow cache beside netifd, fw4 and SQM. test/guests/openwrt.test.ts adds fw4's flowtable, which needs its kernel. */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { LAN_HOST, subscriber, until } from '../lab/support/lab';
import { bootLine } from './support/line';
import { assertShaped, sqmConfig } from './support/shapers';

test('the flow cache on OpenWrt', async (t) => {
  const line = subscriber('map-t');
  const { lab, router } = await bootLine(t, line, {}, (router) => {
    router.run(
      'uci set mapce.main.offload=1; uci set firewall.@defaults[0].drop_invalid=1; uci commit; : >/etc/config/sqm',
    );
  });
  await router.hasAddress(line.ipv4);
  const lan = router.interface('lan').l3_device;
  const serves = (...devices: string[]) =>
    until(
      () => `the cache on [${devices}]:\n${router.run('mapce status')}`,
      () => {
        const { offload, state } = router.status();
        return state === 'up' && `${offload.devices}` === `${devices}`;
      },
    );
  const cachedOfEcho = async () => {
    const before = router.status().counters;
    assert.ok(await lab.lan.probe.echo('tcp', 1_000_000));
    const after = router.status().counters;
    return ['tx_cached', 'rx_cached'].map((key) => after[key] > before[key]);
  };

  await t.test('it finds the LAN, and the doctor is content', async () => {
    await serves(lan);
    assert.deepEqual(await cachedOfEcho(), [true, true]);
    assert.match(router.run('mapce doctor'), new RegExp(`Flow cache.* it is on ${lan}; it carried \\d+%`));
  });

  await t.test('a guest network that comes up gets it too', async () => {
    router.run('ip tuntap add guest0 mode tap 2>/dev/null || ip link add guest0 type ifb');
    router.configure(`set network.guest=interface\nset network.guest.device=guest0\nset network.guest.proto=static
      set network.guest.ipaddr=192.168.9.1/24\nset network.guest.force_link=1`);
    await serves('guest0', lan);
    router.configure('delete network.guest');
    await serves(lan);
  });

  await t.test("a rule in front of fw4's chain stops a running flow", async () => {
    const stream = await lab.lan.probe.startStream();
    await until('a cached flow', async () => (await lab.lan.probe.readStream(stream)).received > 20);
    router.run(`nft insert rule inet fw4 forward ip saddr ${LAN_HOST} drop`);
    await sleep(2000);
    const { tx_packets } = router.status().counters;
    await sleep(300);
    assert.equal(router.status().counters.tx_packets, tx_packets);
    await lab.lan.probe.stopStream(stream);
    router.run('fw4 -q reload');
    await router.settled();
  });

  // Only as process 1 does procd pass on the kernel's events by itself.
  router.write('/tmp/net.json', '[["if", ["eq", "SUBSYSTEM", "net"], ["exec", "/sbin/hotplug-call", "net"]]]');
  router.run('procd -h /tmp/net.json </dev/null >/dev/null 2>&1 &');
  const shape = (device: string, start: string) => {
    router.run('service sqm stop 2>&1');
    router.write('/etc/config/sqm', sqmConfig(device, 'pfifo', 'simplest.qos'));
    router.run(`service sqm enable; ${start} 2>&1`);
  };

  await t.test('SQM on the map device turns it off, though nobody tells mapce', async () => {
    shape('map-wan6_map', 'service sqm start');
    await serves();
    assert.match(router.status().offload.obstacles[0], /skip the shaper on map-wan6_map/);
    await assertShaped(lab, router, 'map-wan6_map', 'htb');
  });

  await t.test('SQM on the WAN shapes all, and uploads are cached', async () => {
    shape('wan0', 'service sqm start');
    await serves(lan);
    await assertShaped(lab, router, 'wan0', 'htb');
    assert.deepEqual(await cachedOfEcho(), [true, false]);
  });

  await t.test('SQM on the LAN gets the device', async () => {
    shape(lan, 'service sqm start');
    await serves();
    await router.settled();
    await assertShaped(lab, router, lan, 'htb');
  });
});
