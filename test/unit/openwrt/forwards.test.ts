import assert from 'node:assert/strict';
import { test } from 'node:test';
import { formatIPv4 } from '../../../src/map/address';
import { formatPortRanges } from '../../../src/map/ports';
import { parseChains } from '../../../src/openwrt/fw4/chains';
import { delayOffload } from '../../../src/openwrt/fw4/includes';
import { sourceNatRules } from '../../../src/openwrt/fw4/source-nat';
import { lease, line, linesOf, RULE, uci, uplink } from './rig';

const ZONE = uci('zone', { name: 'wan', network: ['wan6'] });
const LAN = { interface: 'lan', up: true, 'ipv4-address': [{ address: '192.168.1.1', mask: 24 }] };
const WHOLE = { events: { wan6: lease({ MAPE: RULE.replace('ealen=16', 'ealen=8') }) } };

const forward = (options) =>
  uci('redirect', { src: 'wan', proto: 'udp', src_dport: 1232, dest_ip: '192.168.1.2', ...options });
const nat = (options) => uci('nat', { src: 'wan', proto: 'udp', target: 'SNAT', snat_port: 2256, ...options });
const lineWith = (section, more = {}) =>
  linesOf({ interfaces: [LAN, uplink()], firewall: [ZONE, section], ...more })[0];
const waysOut = ({ settings }) =>
  settings.forwards.map(
    ({ protocol, ports, host, hostPorts }) =>
      `${protocol} ${formatIPv4(host)}:${formatPortRanges([hostPorts])} ${formatPortRanges([ports])}`,
  );

for (const [options, expected] of [
  [{ dest_port: 3074, proto: 'tcp udp' }, ['tcp 192.168.1.2:3074 1232', 'udp 192.168.1.2:3074 1232']],
  [{ src_dport: '1234-2257' }, ['udp 192.168.1.2:1234-1235 1234-1235', 'udp 192.168.1.2:2256-2257 2256-2257']],
  [{ src_dport: '1200-1232', dest_port: '1200:1232' }, ['udp 192.168.1.2:1232 1232']],
  [{ src_dport: '1234-2257', dest_port: 80 }, ['udp 192.168.1.2:80 1234-1235']],
  [{ dest_ip: '192.168.1.2/32' }, ['udp 192.168.1.2:1232 1232']],
  [{ dest_ip: '192.168.1.1', dest_port: 51820 }, ['udp 192.0.2.18:51820 1232']],
  [{ dest_ip: 'lan', dest_port: 51820 }, ['udp 192.0.2.18:51820 1232']],
  [{ dest_ip: '"; flush ruleset' }, []],
  [{ src_dport: 443 }, []],
] as const) {
  test(`the way out of a forward with ${JSON.stringify(options)}`, () => {
    assert.deepEqual(waysOut(lineWith(forward(options))), expected);
  });
}

test('a forward of all ports, or of too many, has its way out and its reflection on those reserved by hand', () => {
  const all = uci('redirect', { src: 'wan', proto: 'udp', dest_ip: '192.168.1.2' });
  for (const section of [all, forward({ src_dport: '1024-65535' })]) {
    const wide = lineWith(section, { config: [line({ reserve: '2256-2257' })] });
    assert.deepEqual(
      [waysOut(wide), wide.settings.reflected],
      [['udp 192.168.1.2:2256-2257 2256-2257'], [[2256, 2257]]],
    );
  }
});

test('on a whole address, only a forward that changes the port needs a way out, and fw4 does all reflection', () => {
  assert.deepEqual(waysOut(lineWith(forward({}), WHOLE)), []);
  const moved = lineWith(forward({ src_dport: 443, dest_port: 8443 }), WHOLE);
  assert.deepEqual([waysOut(moved), moved.settings.reflected], [['udp 192.168.1.2:8443 443'], [[0, 65535]]]);
});

for (const [what, section, reserved] of [
  ['for the zone', nat({}), '2256'],
  ['for every zone', nat({ src: '*' }), '2256'],
  ['for another zone', nat({ src: 'vpn' }), ''],
  ['for another device', nat({ src: '*', device: 'wg0' }), ''],
  ['that masquerades', nat({ target: 'MASQUERADE' }), ''],
  ['with a port outside the set among its own', nat({ snat_port: '2256-2260' }), ''],
] as const) {
  test(`a NAT rule ${what} reserves ${reserved || 'nothing'}, and leaves the hairpin alone`, () => {
    const { settings } = lineWith(section);
    assert.deepEqual([formatPortRanges(settings.reserve), settings.reflected], [reserved, []]);
  });
}

const chainsOf = (name: string, ...rules: string[]) =>
  parseChains(`table inet fw4 {\n\tchain ${name} {\n${rules.map((rule) => `\t\t${rule}\n`).join('')}\t}\n}\n`);

test("the owner's rules are repeated in order, and what their comments say stays a comment", () => {
  const chains = chainsOf(
    'srcnat_wan',
    'udp dport 1 counter masquerade comment "!fw4: snat ip to 192.0.2.18:2256"',
    'ip saddr @phones counter snat ip to 192.0.2.18:2256 comment "!fw4: set"',
    'ip6 saddr fd00::2 udp sport 2 counter snat ip6 to [fd00::1]:2256 comment "!fw4: six"',
    'udp dport 3 counter snat ip to 198.51.100.1:2256 comment "!fw4: another address"',
    'meta nfproto ipv4 udp dport 4 counter snat to :2256 comment "!fw4: accept"',
    'udp dport 5 counter log prefix "accept: " snat ip to 192.0.2.18:2256 comment "!fw4: accept"',
    'meta nfproto ipv4 masquerade comment "!fw4: Masquerade IPv4 wan traffic"',
  );
  assert.deepEqual(
    sourceNatRules(chains, lineWith(nat({}))).map((rule) => rule.replace('oifname "map-wan6_map" ', '')),
    [
      'udp dport 1 accept',
      'udp dport 3 accept',
      'udp dport 4 snat to 192.0.2.18:2256-2256',
      'udp dport 5 log prefix "accept: " snat to 192.0.2.18:2256-2256',
    ],
  );
});

test('young UDP flows are kept from the flowtable, once, and only where there is a pool and a flowtable', () => {
  const inserted = (line, ...rules: string[]) => {
    let input = '';
    const exec = (_, text) => {
      input = text;
      return { status: 0, stdout: '' };
    };
    delayOffload({ exec }, chainsOf('forward', ...rules), line);
    return input.split('\n').filter(Boolean);
  };
  const offload = 'meta l4proto { tcp, udp } flow add @ft';
  const { line } = lineWith(ZONE);
  const commands = inserted(line, offload);
  assert.equal(commands.length, 2);
  assert.deepEqual(inserted(line, commands[0].replace('insert rule inet fw4 forward ', ''), offload), []);
  assert.deepEqual([inserted(line, 'accept'), inserted(lineWith(ZONE, WHOLE).line, offload)], [[], []]);
});
