import assert from 'node:assert/strict';
import { test } from 'node:test';
import { buildApk } from '../../scripts/package/apk';
import { readTree } from '../../scripts/package/archive';
import { readDefinition } from '../../scripts/package/definition';
import { buildIpk } from '../../scripts/package/ipk';
import { LAN_HOST, subscriber, until } from '../lab/support/lab';
import { dropAdvertisements } from './support/advertisements';
import { assertCarries, assertHitless } from './support/checks';
import { openLine, prepareLine } from './support/line';
import { MANAGERS, type Manager } from './support/openwrt';
import { releasedPackage } from './support/released';

const line = subscriber('map-t');
const HOOK = '/etc/odhcp6c.user.d/90-mapce';

/** This checkout's package under a higher version. `pause` is shell text that runs when its files are in place. */
function newer(manager: Manager, pause = '') {
  const definition = readDefinition('mapce');
  const build = manager === 'apk' ? buildApk : buildIpk;
  return build(
    { ...definition, version: '99.0.0-r1', postinst: pause + definition.postinst },
    readTree('build/root/mapce'),
  );
}

async function install(t, manager: Manager, file?: string) {
  const parts = await prepareLine(t, line);
  await parts.router.boot();
  parts.router.install('mapce', manager, file);
  await parts.router.hasAddress(line.ipv4);
  return parts;
}

for (const manager of MANAGERS) {
  test(`${manager}: a line of the last release is upgraded without a lost packet, and keeps its settings`, async (t) => {
    const { lab, router } = await install(t, manager, releasedPackage(manager));
    const forward = `name=game src=wan src_dport=1232 dest=lan dest_ip=${LAN_HOST}`.split(' ');
    router.configure(`set mapce.main.mtu=1400\nset mapce.main.metric=20\nadd_list mapce.main.reserve=64720-64723
      set firewall.game=redirect\n${forward.map((option) => `set firewall.game.${option}`).join('\n')}`);
    await until('the settings', () => router.status().pool.size === 247 && router.status().metric === 20);
    // The release's own scripts end the line if an advertisement comes during its upgrade.
    dropAdvertisements(lab);
    await router.settled();

    await assertHitless(lab, async () => {
      router.install('mapce', manager, lab.write(manager === 'apk' ? 'new.apk' : 'new.ipk', newer(manager)));
      await router.settled();
      await router.renew();
    });
    const { state, mtu, metric, pool } = router.status();
    assert.deepEqual([state, mtu, metric, pool.size], ['up', 1400, 20, 247]);
    assert.deepEqual(router.run('ip route show default').match(/metric \d+/g), ['metric 20', 'metric 21']);
    assert.doesNotMatch(router.run('logread'), /'wan6_map' is now down/);
    assert.equal(router.run(`readlink -f ${HOOK}`), '/usr/lib/mapce/odhcp6c.sh\n');
    await assertCarries(lab, line);
    assert.equal(router.attempt('mapce doctor').status, 0);
  });
}

const skip = !MANAGERS.includes('opkg') && 'NOT RUN: the tree has no opkg';
test('an advertisement during an upgrade with opkg leaves the line up', { skip }, async (t) => {
  const { lab, router, advertiser } = await install(t, 'opkg');
  router.write('/tmp/new.ipk', newer('opkg', 'until [ -e /tmp/go ]; do sleep 1; done\n'));
  await assertHitless(lab, async () => {
    router.start('opkg install /tmp/new.ipk');
    await until('the upgrade', () => router.run('ps w').includes('mapce.postinst'));
    router.run(': >/tmp/odhcp6c-events');
    await advertiser.advertise('AdvLinkMTU 1400;');
    await until('the event', () => router.run('cat /tmp/odhcp6c-events').includes('ra-updated'), 60);
    await router.settled();
    router.run('touch /tmp/go');
    await until('the upgrade to end', () => !router.run('ps w').includes('opkg'), 60);
  });
  assert.equal(router.status().mtu, 1380);
});

test('the hook that sysupgrade keeps is silent in an image without mapce, and gives way in one with it', async (t) => {
  const { router } = await openLine(t, line);
  // OpenWrt's build writes this from odhcp6c's conffiles.
  router.write('/lib/upgrade/keep.d/odhcp6c', '/etc/odhcp6c.user.d/\n');
  router.run(`sysupgrade --create-backup /tmp/backup.tgz; tar -tzf /tmp/backup.tgz | grep -q ${HOOK.slice(1)}
    rm -r /usr/sbin/mapce /usr/lib/mapce /etc/hotplug.d/iface/90-mapce ${HOOK}; tar -xzf /tmp/backup.tgz -C / ${HOOK.slice(1)}`);
  await router.renew();
  assert.doesNotMatch(router.run('logread'), /mapce.*not found/);

  // The first boot restores the backup over the image, and then runs uci-defaults.
  router.run(`rm ${HOOK}`);
  router.write(HOOK, 'exec /usr/sbin/mapce openwrt lease "$INTERFACE" "$2"\n');
  router.write('/tmp/defaults', readTree('files').find(({ path }) => path === 'etc/uci-defaults/90-mapce').content);
  assert.equal(router.run(`sh /tmp/defaults; readlink ${HOOK}`), '../../usr/lib/mapce/odhcp6c.sh\n');
});
