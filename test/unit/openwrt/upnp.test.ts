import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { formatPortRanges, hasPort, portCount } from '../../../src/map/ports';
import { upnpConfigOf } from '../../../src/openwrt/upnp/config';
import { parseLeases } from '../../../src/openwrt/upnp/mappings';
import { otherPorts, shareOf } from '../../../src/openwrt/upnp/share';
import { inRanges } from '../../../src/plan/pool';
import { DEFAULT_SETTINGS } from '../../../src/plan/settings';
import { lease, line, linesOf, RULE, uci, uplink } from './rig';

const allow = (ext_ports: string, more = {}) => uci('perm_rule', { action: 'allow', ext_ports, ...more });
const deny = (ext_ports: string, more = {}) => uci('perm_rule', { action: 'deny', ext_ports, ...more });
const STOCK = [allow('1024-65535', { int_ports: '1024-65535' }), deny('0-65535')];
const upnpWith = (options = {}, rules = STOCK) =>
  upnpConfigOf([{ ...uci('upnpd', options), name: 'config' }, ...rules]);

function share(differences = {}) {
  const [{ upnpShare }] = linesOf({ upnp: upnpWith(), ...differences });
  return upnpShare && formatPortRanges(upnpShare);
}
const four = (options = {}) => ({ config: [line({ upnp_ports: 4, ...options })] });

test('the share is a sixteenth of the set, from its end, and all of a whole address', () => {
  assert.equal(share(), '61648-61651,62672-62675,63696-63699,64720-64723');
  assert.equal(share({ events: { wan6: lease({ MAPE: RULE.replace('ealen=16', 'ealen=8') }) } }), '0-65535');
});

test('it avoids what is reserved otherwise, but for a block that a rule allows by itself', () => {
  const firewall = [uci('redirect', { src: 'wan', src_dport: 64723 })];
  assert.equal(share({ ...four({ reserve: 64720 }), firewall }), '63698-63699,64721-64722');
  assert.equal(share(four({ reserve: '1024-63000' })), '');
  const upnp = upnpWith({}, [allow('2256-2259'), deny('0-65535')]);
  assert.equal(share({ ...four({ reserve: '2256-2259', upnp_ports: 1 }), upnp }), '2256-2259');
});

test("it lies where the owner's rules can grant it", () => {
  const under = (...rules) => share({ ...four(), upnp: upnpWith({}, rules) });
  assert.equal(under(), '64720-64723');
  assert.equal(under(deny('60000-65535'), ...STOCK), '59600-59603');
  assert.equal(under(deny('60000-65535', { int_addr: '192.168.1.9' }), ...STOCK), '64720-64723');
  assert.equal(under(allow('1000:2256', { int_addr: '192.168.1.9' }), ...STOCK), '1233-1235,2256,64720-64723');
  assert.equal(under(allow('3074'), deny('0-65535')), '');
});

test('miniupnpd is left alone where it is off, has a file of its own, or belongs to another way out', () => {
  const route = (metric = 0) => ({ route: [{ target: '0.0.0.0', mask: 0 }], metric });
  const beside = (other: object, more = {}) => share({ interfaces: [other, uplink()], ...four(), ...more });
  const wan = { interface: 'wan', up: true, l3_device: 'wan60', ...route() };
  const left = [
    share({ upnp: upnpWith({ enabled: 0 }) }),
    share({ upnp: upnpWith({ config_file: '/etc/miniupnpd.conf' }) }),
    share({ upnp: upnpWith({ external_zone: 'vpn' }) }),
    share(four({ upnp_ports: 0 })),
    share(four({ defaultroute: 0 })),
    beside({ ...wan, l3_device: 'eth1' }),
    beside({ ...wan, l3_device: 'eth1' }, { upnp: upnpWith({ external_iface: 'wan' }) }),
    beside(wan, four({ metric: 10 })),
  ];
  assert.deepEqual(left, Array(left.length).fill(undefined));
  const served = [
    beside(wan),
    beside(wan, { upnp: upnpWith({ external_iface: 'wan' }) }),
    beside({ ...wan, l3_device: 'eth1' }, { upnp: upnpWith({ external_iface: 'wan6_map' }) }),
    share({ ...four(), upnp: upnpWith({ external_zone: 'outside' }) }),
  ];
  assert.deepEqual(served, Array(served.length).fill('64720-64723'));
});

test('in any set, the share leaves NAT half, and the denied ports are exactly the others', () => {
  const sets = fc
    .record({ offset: fc.constantFrom(0, 4, 6), psidLength: fc.integer({ min: 1, max: 10 }), psid: fc.nat(1023) })
    .map((set) => ({ ...set, psid: set.psid % (1 << set.psidLength) }));
  const property = fc.property(sets, fc.option(fc.integer({ min: 1, max: 128 }), { nil: undefined }), (set, size) => {
    const applicant = { line: { settings: DEFAULT_SETTINGS }, network: 'map', claims: { byHand: [], byFirewall: [] } };
    const ranges = shareOf({ upnp: upnpWith(), interfaces: [] }, { ...applicant, set, size });
    const ports = ranges.flatMap(([low, high]) => Array.from({ length: high - low + 1 }, (_, at) => low + at));
    assert.ok(ports.length <= portCount(set) / 2 && ports.every((port) => port >= 1024 && hasPort(set, port)));
    const denied = otherPorts(ranges);
    assert.equal(
      denied.reduce((sum, [low, high]) => sum + high - low + 1, 0),
      65536 - ports.length,
    );
    assert.ok(!ports.some((port) => inRanges(denied, port)));
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});

test('the lease file gives descriptions and times, without what has expired', () => {
  const text = 'UDP:64720:192.168.1.2:3074:1600:a: b\nTCP:64721:192.168.1.2:80:0:\nUDP:64722:192.168.1.2:1:999:old\nx';
  assert.deepEqual(parseLeases(text, 1000), [
    { protocol: 'udp', port: 64720, description: 'a: b', expiresIn: 600 },
    { protocol: 'tcp', port: 64721, description: '', expiresIn: undefined },
  ]);
});
