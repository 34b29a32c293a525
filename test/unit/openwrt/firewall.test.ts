import assert from 'node:assert/strict';
import { test } from 'node:test';
import { formatPortRanges } from '../../../src/map/ports';
import { wantsOffload, zoneOf } from '../../../src/openwrt/fw4/config';
import { joinFlowtable } from '../../../src/openwrt/fw4/flowtable';
import { lease, linesOf, RULE, uci } from './rig';

const ZONE = uci('zone', { name: 'wan', network: ['wan6'] });
const forward = (options) => uci('redirect', { name: 'game', src: 'wan', src_dport: 1232, ...options });
const rule = (options) => uci('rule', { src: 'wan', dest_port: 1232, target: 'ACCEPT', ...options });
const lineWith = (...sections) => linesOf({ firewall: [ZONE, ...sections] })[0];

for (const [what, section, reserved] of [
  ['a forward', forward({}), '1232'],
  ['a forward of a range', forward({ src_dport: '1232:1234', proto: ['tcp', 'udp'], target: 'DNAT' }), '1232-1234'],
  ['open ports', rule({ dest_port: '1232 2256-2257', proto: 'udp' }), '1232,2256-2257'],
  ['a port that is open to all zones', rule({ src: '*' }), '1232'],
  ['a disabled forward', forward({ enabled: 0 }), ''],
  ["another zone's forward", forward({ src: 'guest' }), ''],
  ['an IPv6 forward', forward({ dest_ip: 'fd00::2' }), ''],
  ['source NAT', forward({ target: 'SNAT' }), ''],
  ['a negated port', forward({ src_dport: '!1232' }), ''],
  ['an IPv6 rule', rule({ family: 'ipv6' }), ''],
  ['a rule for forwarded traffic', rule({ dest: 'lan' }), ''],
  ['a rule that drops', rule({ target: 'DROP' }), ''],
  ['a rule for another protocol', rule({ proto: 'esp' }), ''],
  ["stock's rule for DHCP", rule({ dest_port: 68, proto: 'udp', family: 'ipv4' }), ''],
] as const) {
  test(`${what} reserves ${reserved || 'nothing'}, without a warning`, () => {
    const { settings, warnings } = lineWith(section);
    assert.deepEqual([formatPortRanges(settings.reserve), warnings], [reserved, []]);
  });
}

test('ports outside the set get a warning with ports that are free', () => {
  const { warnings, settings } = lineWith(forward({ src_dport: 443 }), rule({ dest_port: '64723-64800' }));
  assert.deepEqual(warnings, [
    `the forward "game" (443) is outside this line's port set; use ports such as 63699,64720-64722`,
    "the open port (64723-64800) is partly outside this line's port set; only 64723 can be reached",
  ]);
  assert.deepEqual(settings.reserve, [[64723, 64723]]);
});

test('openings take at most half of the set between them', () => {
  const { reservations } = lineWith(forward({ src_dport: '1-30000' }), forward({ src_dport: '30001-40000' }), rule({}));
  assert.deepEqual(
    reservations.map(({ state }) => state),
    ['partial', 'too-wide', 'reserved'],
  );
});

test('a whole address needs no reservation', () => {
  const events = { wan6: lease({ MAPE: RULE.replace('ealen=16', 'ealen=8') }) };
  const [{ port_count, reservations, warnings }] = linesOf({ events, firewall: [ZONE, forward({ src_dport: 443 })] });
  assert.deepEqual([port_count, reservations, warnings], [65536, [], []]);
});

test('a zone holds a network by its name, or by its device', () => {
  const zones = [uci('zone', { name: 'tunnels', device: ['map-+'] }), ZONE];
  const found = [zoneOf(zones, 'wan6', 'map-x'), zoneOf(zones, 'x', 'map-x'), zoneOf(zones, 'x', 'eth0')];
  assert.deepEqual(found, ['wan', 'tunnels', undefined]);
});

test("the map device joins fw4's flowtable, with its flags, if that lacks it", () => {
  assert.deepEqual(
    [1, 0].map((value) => wantsOffload([uci('defaults', { flow_offloading: value })])),
    [true, false],
  );
  const commands = (status: number, stdout: string) => {
    const inputs = [];
    const exec = (_, input) => {
      if (input) inputs.push(input);
      return { status, stdout };
    };
    joinFlowtable({ exec }, [lineWith().line]);
    return inputs;
  };
  assert.match(
    commands(0, 'devices = { br-lan, wan }')[0],
    /^add flowtable inet fw4 ft .*"map-wan6_map" }; counter; }/,
  );
  assert.match(commands(0, 'devices = { lan1, wan }\nflags offload')[0], /"map-wan6_map" .* flags offload; }/);
  for (const listing of ['devices = { br-lan, map-wan6_map }', 'devices = { "map-wan6_map" }']) {
    assert.deepEqual(commands(0, listing), []);
  }
  assert.deepEqual(commands(1, ''), []);
});
