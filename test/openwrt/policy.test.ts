/** A `proto map` section without a rule, and the programs that need one. */
import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { LAN_HOST, SECOND_LAN_HOST, SERVER, startRelay, subscriber, until } from '../lab/support/lab';
import { assertCarries, carriesAgain, hasMapDevice, moveRelay } from './support/checks';
import { LONG_LEASE, openLine, prepareLine } from './support/line';
import { TREE } from './support/openwrt';
import { addNativeWan, addSections, leavesAs, NATIVE } from './support/uplinks';

const [line, next] = [subscriber('map-e'), subscriber('map-e', 19, 7)];
const [first, second] = [{ localAddress: LAN_HOST }, { localAddress: SECOND_LAN_HOST }];
const needs = (name: string) => ({
  skip: !existsSync(join(TREE, 'etc/init.d', name)) && `NOT RUN: the tree has no ${name}`,
});

test('a section without a rule takes the place of the automatic interface, with its lease and settings', async (t) => {
  const { lab, router, kea } = await openLine(t, line, {}, (router) =>
    router.run('uci set mapce.main.mtu=1400; uci commit'),
  );
  router.configure('set network.wan=interface\nset network.wan.proto=map\nset network.wan.metric=5');
  await router.hasAddress(line.ipv4, 'wan');
  const { mtu, metric, zone } = router.status();
  assert.deepEqual([router.interface(), mtu, metric, zone], [undefined, 1400, 5, 'wan']);
  await assertCarries(lab, line);

  await Promise.all([kea.offer({ line: next, times: LONG_LEASE }), moveRelay(lab, next)]);
  await router.renew();
  await router.hasAddress(next.ipv4, 'wan');
  await assertCarries(lab, next);

  router.configure('delete network.wan');
  await router.hasAddress(next.ipv4);
  router.configure('set network.wan6_map=interface\nset network.wan6_map.proto=map\nset network.wan6_map.zone=wan');
  await until('the section to take over', () => router.status()?.automatic === false, 60);
  await router.hasAddress(next.ipv4);
  await carriesAgain(lab, next);
});

test('pbr sends one host by the line and the others by another WAN', needs('pbr'), async (t) => {
  const { lab, router } = await prepareLine(t, line);
  router.preinstall();
  addNativeWan(lab, router);
  addSections(
    router,
    'network.wan interface proto=map',
    'pbr.config pbr enabled=1 resolver_set=none lan_device=lan0',
    `pbr.console policy name=console interface=wan src_addr=${SECOND_LAN_HOST}`,
  );
  await router.boot();
  await router.hasAddress(line.ipv4, 'wan');
  // pbr insists on ip-full, and keeps files in /dev/shm.
  router.run('ln -sf /usr/libexec/ip-full /sbin/ip; mkdir -p /dev/shm');
  const { stderr } = router.attempt('service pbr enable; service pbr start');
  const said = stderr + router.run('logread -e pbr');
  assert.match(said, /wan\/map-wan\/192\.0\.0\.1/);
  assert.doesNotMatch(said, /error|unknown.*gateway/i);
  await leavesAs(lab, line.ipv4, second);
  await leavesAs(lab, NATIVE, first);

  // The device is made anew, and pbr's route goes with the old one.
  router.run('ifdown wan6');
  await until('the line to end', () => !hasMapDevice(lab), 60);
  router.run('ifup wan6');
  await router.hasAddress(line.ipv4, 'wan');
  await leavesAs(lab, line.ipv4, second);
});

test('mwan3 tracks the automatic interface, and fails over when the relay is gone', needs('mwan3'), async (t) => {
  const { lab, router } = await prepareLine(t, line);
  router.preinstall();
  addNativeWan(lab, router, 'metric=10');
  router.write('/etc/config/mwan3', '');
  addSections(
    router,
    'mapce.main line metric=20',
    'mwan3.globals globals mmx_mask=0x3F00',
    `mwan3.wan6_map interface enabled=1 family=ipv4 track_ip+=${SERVER} interval=1 timeout=2 down=2 up=2`,
    'mwan3.wanb interface enabled=1 family=ipv4',
    'mwan3.main member interface=wan6_map metric=1',
    'mwan3.backup member interface=wanb metric=2',
    'mwan3.failover policy use_member+=main use_member+=backup',
    'mwan3.all rule dest_ip=0.0.0.0/0 family=ipv4 use_policy=failover',
  );
  await router.boot();
  await router.hasAddress(line.ipv4);
  await leavesAs(lab, NATIVE);
  router.run('service mwan3 start 2>&1');
  await leavesAs(lab, line.ipv4);
  await assertCarries(lab, line);

  await lab.relay.stop();
  await leavesAs(lab, NATIVE);
  lab.relay = await startRelay(lab, line);
  await leavesAs(lab, line.ipv4);
});
