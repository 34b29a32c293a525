import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { ruleVariables } from '../../../src/openwrt/netifd/rule-variables';
import { optionsFromJson } from '../../../src/openwrt/uci/read';
import { fingerprint, ourVariables, randomCases } from '../../openwrt/support/random-rules';
import { linesOf, RULE, uplink } from './rig';

const MAP_E = {
  ipaddr: '192.0.2.0',
  ip4prefixlen: 24,
  ip6prefix: '2001:db8::',
  ip6prefixlen: 40,
  peeraddr: '2001:db8:ffff::1',
};
const WAN = { interface: 'wan', proto: 'map', up: false, pending: true, dynamic: false };

const linesWith = (options, uplinks = [uplink()]) =>
  linesOf({ sections: { wan: optionsFromJson(options) }, interfaces: [WAN, ...uplinks], firewall: [] });
const section = (options, uplinks?) => linesWith(options, uplinks)[0];

test('2,000 random rules give what stock mapcalc gave', () => {
  const recorded = readFileSync('test/openwrt/recorded/mapcalc.txt', 'utf8').trim().split(/\s/);
  for (const [index, each] of randomCases().entries()) {
    assert.equal(fingerprint(ourVariables(each)), recorded[index], each.rule);
  }
});

test("stock's defaults hold: MAP-E, a /32, any IPv6 prefix, and EA bits up to the prefix's end", () => {
  const lines = linesWith(MAP_E);
  assert.deepEqual(
    lines.map(({ name, mode, ipv4, psid, wan }) => [name, mode, ipv4, psid, wan]),
    [['wan', 'map-e', '192.0.2.18', 52, 'wan60']],
  );
  const { rule, port_count } = section({ ipaddr: '198.51.100.7', ealen: 0, peeraddr: MAP_E.peeraddr });
  assert.deepEqual([rule, port_count], [{ ipv6_prefix: '::/0', ipv4_prefix: '198.51.100.7/32', ea_length: 0 }, 65536]);
});

test('every option reaches the line', () => {
  const options = {
    type: 'map-t',
    peeraddr: '2001:db8:ffff::/64',
    legacymap: true,
    offset: 5,
    zone: 'z',
    reserve: ['1', '2'],
  };
  const { mode, legacy, psid_offset, zone, settings } = section({
    ...MAP_E,
    ...options,
    mtu: 1400,
    ttl: 9,
    encaplimit: '4',
    metric: 3,
    ip4table: '7',
  });
  assert.deepEqual([mode, legacy, psid_offset, zone], ['map-t', true, 5, 'z']);
  assert.deepEqual(settings, {
    mtu: 1400,
    ttl: 9,
    encapLimit: 4,
    metric: 3,
    defaultRoute: true,
    table: 7,
    plainGro: true,
    forwards: [],
    reflected: [],
    nat: true,
    reserve: [[1, 2]],
  });
  const plain = section({ ...MAP_E, zone: '-', encaplimit: 'ignore' });
  assert.deepEqual([plain.zone, plain.settings.encapLimit], [undefined, undefined]);
});

test('the uplink is the tunlink, or else the one that holds the prefix', () => {
  const uplinks = [uplink('other', ['2001:db9::/56']), uplink()];
  assert.equal(section(MAP_E, uplinks).uplink, 'wan6');
  assert.equal(section({ ...MAP_E, tunlink: 'other' }, uplinks).problem.code, 'no-matching-rule');
  assert.match(section({ ...MAP_E, tunlink: 'gone' }, uplinks).problem.message, /tunlink gone is not up/);
});

test('a flawed section names its flaw', () => {
  assert.equal(section({ ...MAP_E, maptype: 'dslite' }).errorCode, 'UNSUPPORTED_TYPE');
  assert.match(section({ ...MAP_E, ttl: 0 }).problem.message, /^option ttl: /);
  assert.match(section({ ...MAP_E, peeraddr: '' }).problem.message, /has no br/);
});

test('the variables list the BMR first, then the other FMRs, and hold nothing that a shell would run', () => {
  const other = RULE.replace('2001:db8::', '2001:db9::').replace('192.0.2.0', '198.51.100.0');
  const text = ruleVariables(section({ rule: `fmr,${other} fmr,${RULE}` }).domain, '$(reboot)');
  assert.match(text, /^RULE_1_IPV4ADDR=192.0.2.18$.*^RULE_2_IPV4PREFIX=198.51.100.0$.*^RULE_BMR=1\nRULE_COUNT=2$/ms);
  for (const line of text.trim().split('\n')) assert.match(line, /^\w+=([\w.,:/=-]+|'[\d -]+')$/);
});
