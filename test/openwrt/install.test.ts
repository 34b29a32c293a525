import assert from 'node:assert/strict';
import { test } from 'node:test';
import { buildApk } from '../../scripts/package/apk';
import { entry, readTree } from '../../scripts/package/archive';
import { readDefinition } from '../../scripts/package/definition';
import { buildIpk } from '../../scripts/package/ipk';
import { subscriber, until } from '../lab/support/lab';
import { assertCarries, assertHitless } from './support/checks';
import { prepareLine } from './support/line';
import { MANAGERS } from './support/openwrt';

const line = subscriber('map-t');
const definition = readDefinition('mapce');
const NOTHING = { depends: [], apkDepends: [], ipkDepends: [], conflicts: [], provides: [], conffiles: [] };
const STOCK = { ...definition, ...NOTHING, name: 'map', postinst: '', prerm: '', postrm: '' };

/** All but the package managers' own records, and what changes by itself. */
const FOOTPRINT = `find / /tmp -xdev | grep -Ev '^/(lib/apk/db|usr/lib/opkg|tmp/(usr|opkg|cache|log|lock|run/config|run/rpcd|.uci/firewall))' | sort
  uci export; nft list ruleset | grep -e ^table -e mapce; ip -brief link | cut -d' ' -f1; ip route; ip neighbour show proxy
  tc qdisc show ingress; ubus list; cat /proc/sys/net/ipv6/conf/all/proxy_ndp`;

const SHARED_DIRECTORIES = ['/etc/odhcp6c.user.d', '/etc/uci-defaults', '/usr/libexec/rpcd', '/lib/apk/packages'];
const missing = (some: string[], others: string[]) => some.filter((each) => !others.includes(each));

for (const manager of MANAGERS) {
  const [build, suffix, remove] = manager === 'apk' ? [buildApk, 'apk', 'apk del'] : [buildIpk, 'ipk', 'opkg remove'];

  test(`${manager}: installing brings IPv4 up, an upgrade keeps it, and removal leaves nothing`, async (t) => {
    const { lab, router } = await prepareLine(t, line);
    await router.boot();
    await until('IPv6', () => router.interface('wan6').up);
    await router.settled();
    const before = router.run(FOOTPRINT).split('\n');

    const stock = lab.write(`map.${suffix}`, build(STOCK, [entry('map.sh', '')]));
    router.install('map', manager, stock);
    assert.throws(() => router.install('mapce', manager), /conflict|breaks/);
    router.run(`${remove} map`);

    router.install('mapce', manager);
    await router.hasAddress(line.ipv4);
    await assertCarries(lab, line);
    assert.match(router.run('mapce status'), /192\.0\.2\.18/);
    assert.equal(router.status().state, 'up');

    const original = router.run('cat /etc/config/mapce');
    router.configure('set mapce.main.mtu=1400');
    await until('the new MTU', () => router.status().mtu === 1400);
    const newer = build({ ...definition, version: '99.0.0-r1' }, readTree('build/root/mapce'));
    await assertHitless(lab, async () => {
      router.install('mapce', manager, lab.write(`newer.${suffix}`, newer));
      await router.renew();
    });
    assert.equal(router.run('uci get mapce.main.mtu'), '1400\n');

    router.write('/etc/mapce/rules.csv', '');
    const kept = router.run('sysupgrade --list-backup');
    assert.match(kept, /^\/etc\/mapce\/rules\.csv$/m);
    if (manager === 'opkg') assert.match(kept, /^\/etc\/config\/mapce$/m);

    // Both managers keep a configuration that the user has changed.
    router.write('/etc/config/mapce', original);
    const netifd = router.run('pidof netifd');
    assert.doesNotMatch(router.run(`rm /etc/mapce/rules.csv; ${remove} mapce 2>&1`), /failed|error|not found/i);
    await until('netifd to restart', () => ![netifd, ''].includes(router.attempt('pidof netifd').stdout), 60);
    await until('IPv6', () => router.interface('wan6')?.up, 60);
    await router.settled();
    // From 25.12 on, odhcp6c asks for options 94 to 96 only if it is told to.
    assert.doesNotMatch(router.run('cat /proc/$(pidof odhcp6c)/cmdline'), /-r9[456]/);
    const after = router.run(FOOTPRINT).split('\n');
    assert.deepEqual(missing(after, before), []);
    // Only a tree without its packages' file lists loses these empty directories.
    assert.deepEqual(missing(before, [...after, ...SHARED_DIRECTORIES]), []);
  });
}
