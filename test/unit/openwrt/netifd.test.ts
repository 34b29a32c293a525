import assert from 'node:assert/strict';
import { test } from 'node:test';
import { tableNumber } from '../../../src/openwrt/lines/settings';
import { announce } from '../../../src/openwrt/netifd/announce';
import { isOutdated } from '../../../src/openwrt/netifd/interfaces';
import { hookObstacle } from '../../../src/openwrt/odhcp6c/hook';
import { leaseEvent, mergeEvents } from '../../../src/openwrt/odhcp6c/lease';
import { optionsFromJson } from '../../../src/openwrt/uci/read';
import { lease, line, linesOf, RULE, uci, uplink } from './rig';

const WAN = { interface: 'wan', proto: 'map', up: false, pending: true, dynamic: false };

/** The update that netifd gets, if any, beside the kernel's `routes`. */
function update(wanted, entry?, routes = []) {
  const sent = [];
  const exec = (argv: string[]) => {
    if (argv[0] === 'ubus') sent.push(JSON.parse(argv.at(-1)));
    return { status: 0, stdout: argv[0] === 'ip' ? JSON.stringify(routes) : '', stderr: '' };
  };
  announce({ exec }, wanted, wanted.domain, entry);
  return sent[0];
}

test("netifd gets a route at the next metric that no other device's has", () => {
  const [wanted] = linesOf({ config: [line({ metric: 5 })] });
  const metricBeside = (...routes) => update(wanted, undefined, routes).routes.map(({ metric }) => metric);
  assert.deepEqual(metricBeside({ dev: 'wg0', metric: 5 }, { dev: 'map-wan6_map', metric: 6 }), [6, 6]);
  assert.deepEqual(metricBeside({ dev: 'wan1', metric: 6 }, { metric: 7 }, { dev: 'lte', metric: 9 }), [8, 8]);
});

test('netifd gets an update only with data that differs, as only that makes fw4 reload', () => {
  const [wanted] = linesOf();
  const entry = { up: true, data: update(wanted).data };
  assert.equal(update(wanted, entry), undefined);
  assert.ok(update(wanted, { ...entry, up: false }));
  for (const change of [
    { config: [line({ metric: 1 })] },
    { config: [line({ legacy: 1 })] },
    { events: { wan6: lease({ PREFIXES: '2001:db8:12:3500::/56,9,9' }) } },
    { events: { wan6: lease({ ZONE_MAP: 'other' }) } },
  ]) {
    assert.notDeepEqual(update(linesOf(change)[0], entry).data.mapce, entry.data.mapce);
  }
});

test('the options for routes, the traffic class and GRO reach the line', () => {
  const only = (options, tableNumber?) => linesOf({ config: [line(options)], tableNumber })[0];
  const { settings } = only({ defaultroute: 0, ip4table: 7, zero_class: 1, plain_gro: 0 });
  assert.deepEqual(
    [settings.defaultRoute, settings.table, settings.zeroClass, settings.plainGro],
    [false, 7, true, undefined],
  );

  const numberOf = (name: string) => tableNumber({ readText: () => '# 9 old\n128\tprelocal\n 100 VPN # ours\n' }, name);
  const tables = ['VPN', 'main', 'default', 'old'].map((ip4table) => only({ ip4table }, numberOf).settings.table);
  assert.deepEqual(tables, [100, undefined, 253, undefined]);
  assert.match(only({ ip4table: 'old' }, numberOf).warnings[0], /"old" is not in \/etc\/iproute2\/rt_tables/);
});

test('a dynamic interface is made anew only for another table or defaultroute', () => {
  const withheld = { inactive: { route: [{ target: '0.0.0.0', mask: 0 }] } };
  for (const [entry, settings, outdated] of [
    [{}, { defaultRoute: true }, false],
    [{}, { defaultRoute: false }, true],
    [withheld, { defaultRoute: false }, false],
    [withheld, { defaultRoute: true }, true],
    [{ ip4table: 7 }, { defaultRoute: true }, true],
    [{ ip4table: -1 }, { defaultRoute: true, table: 2 ** 32 - 1 }, false],
    [{ up: false }, { defaultRoute: false }, false],
  ] as const) {
    assert.equal(isOutdated({ up: true, ...entry }, settings), outdated, JSON.stringify([entry, settings]));
  }
});

test('a section without a rule takes the lease and /etc/config/mapce, under its own options', () => {
  const linesWith = (options, more = {}) =>
    linesOf({
      sections: { wan: optionsFromJson(options) },
      interfaces: [WAN, uplink('other6', []), uplink()],
      ...more,
    });
  const config = [line({ mtu: 1400, metric: 3, offset: 4 })];
  const [only, ...others] = linesWith({ metric: 9, ttl: 33 }, { config });
  const { mtu, metric, ttl } = only.settings;
  assert.deepEqual([only.name, only.uplink, only.port_count, others], ['wan', 'wan6', 240, []]);
  assert.deepEqual([mtu, metric, ttl], [1400, 9, 33]);
  assert.equal(linesWith({ offset: 0 }, { config })[0].port_count, 256);
  assert.equal(linesWith({ tunlink: 'other6' })[0].problem.code, 'no-lease');
  assert.equal(linesWith({}, { events: {}, config: [line({ rule: RULE })] })[0].ipv4, '192.0.2.18');
  assert.match(linesWith({}, { interfaces: [WAN] })[0].problem.message, /add a rule, or a tunlink/);
});

test('a zone that lists the map device comes before all others', () => {
  const firewall = [uci('zone', { name: 'wan', network: 'wan6' }), uci('zone', { name: 'own', device: 'map-+' })];
  assert.equal(linesOf({ firewall, events: { wan6: lease({ ZONE_MAP: 'wan' }) } })[0].zone, 'own');
  const sections = { wan: optionsFromJson({ zone: 'wan' }) };
  assert.equal(linesOf({ firewall, sections, interfaces: [WAN, uplink()] })[0].zone, 'own');
});

test('the rules that an advertisement repeats count only while there is a lease, in any order of arrival', () => {
  const advertised = { MAPE: RULE, RA_ADDRESSES: '2001:db8:77:100::5/64,600,900' };
  const outcomes = (state: string) => {
    const events = [
      leaseEvent(1, 'bound', lease().variables),
      leaseEvent(2, state, {}),
      leaseEvent(3, 'ra-updated', advertised),
    ];
    return ['012', '021', '102', '120', '201', '210'].map((order) => {
      const wan6 = [...order].map((index) => events[index]).reduce(mergeEvents);
      const [{ ipv4, problem }] = linesOf({ events: { wan6 } });
      return ipv4 ?? problem.code;
    });
  };
  assert.deepEqual(new Set(outcomes('unbound')), new Set(['no-lease']));
  assert.deepEqual(new Set(outcomes('informed')), new Set(['192.0.2.119']));
});

test('an exit in /etc/odhcp6c.user is named when netifd has a prefix that mapce has not heard of', () => {
  const obstacleOf = (text?: string) => hookObstacle({ readText: () => text });
  for (const text of ['exit 0', 'logger a\n[ "$2" = bound ] || exit', 'exec /root/notify'])
    assert.ok(obstacleOf(text), text);
  for (const text of [undefined, '# exit', 'return # not exit', 'exec 2>/tmp/log', 'on_exit'])
    assert.equal(obstacleOf(text), undefined);
  const obstacle = obstacleOf('exit');
  assert.equal(linesOf({ hookObstacle: obstacle, events: {} })[0].problem.message, obstacle);
  assert.equal(linesOf({ hookObstacle: obstacle })[0].ipv4, '192.0.2.18');
});

test("of the relays that odhcp6c prints on every rule, each rule gets its container's, or else the last DMR", () => {
  const own = RULE.replace('map-e', 'map-t').replace(/br=.*/, 'dmr=2001:db8:a::/64,dmr=2001:db8:b::/64,');
  const other = own.replace('ipv6prefix=2001:db8::', 'ipv6prefix=2001:db9::');
  const relayOf = (...rules: string[]) => {
    const [{ dmr, warnings }] = linesOf({ events: { wan6: lease({ MAPE: '', MAPT: rules.join(' ') }) } });
    assert.match(warnings[0], /^DHCPv6 names several relays/);
    return dmr;
  };
  assert.deepEqual(
    [relayOf(own, other), relayOf(other, own), relayOf(own), relayOf(own, other, other)],
    ['2001:db8:a::/64', '2001:db8:b::/64', '2001:db8:b::/64', '2001:db8:b::/64'],
  );
  assert.deepEqual(linesOf({ events: { wan6: lease({ MAPE: `${RULE}br=2001:db8:ffff::2,` }) } })[0].warnings, []);
});
