import assert from 'node:assert/strict';
import { test } from 'node:test';
import { lease, line, linesOf, RULE, uplink } from './rig';

const V6PLUS = '240b:10:abcd:ef00::/56';
const ANSWERS = {
  hb46pp: { value: '{"order":["dslite"],"dslite":{"aftr":"2001:db8:9::1"}}', note: '' },
  nat64: { value: '64:ff9b::/96', note: 'from ipv4only.arpa' },
  'name:aftr.example': { value: '2001:db8:9::2', note: '' },
};
const AFTR = 'aftr.example';
const NATIVE = {
  interface: 'wan',
  proto: 'dhcp',
  up: true,
  l3_device: 'wan60',
  route: [{ target: '0.0.0.0', mask: 0 }],
};

/** The choice on a line of v6plus for which every source has something, and the questions that it needs. */
function choice(variables = {}, { options = {}, others = [], answers = ANSWERS, ...more } = {}) {
  const asked = [];
  const [{ source, mode, problem, line: stored }] = linesOf({
    interfaces: [uplink('wan6', [V6PLUS], { uptime: 2 }), ...others],
    events: { wan6: lease({ PREFIXES: `${V6PLUS},600,900`, MAPE: '', ...variables }) },
    config: [line(options)],
    agenda: { finding: (key) => asked.push(key) && answers[key], wakeIn: () => asked.push('later') },
    ...more,
  });
  return Object.defineProperty([mode ? `${source} ${mode}` : problem.code, ...asked], 'line', { value: stored });
}

const MAPE = RULE.replace('2001:db8::', '240b:10:ab00::');

test('the sources are tried in order, each can be turned off, and none is asked beyond the one that serves', () => {
  assert.deepEqual(choice({ MAPE }, { options: { rule: 'nat64prefix=64:ff9b::/96' } }), ['static 464xlat']);
  assert.deepEqual(choice({ MAPE, AFTR }), ['dhcpv6 map-e']);
  assert.deepEqual(choice({ MAPE, AFTR, OPTION_111: '0040005e' }), ['dhcpv6 dslite', 'name:aftr.example']);
  const options = {};
  for (const [source, outcome] of [
    ['dhcpv6', ['hb46pp dslite', 'hb46pp']],
    ['hb46pp', ['builtin map-e']],
    ['builtin', ['nat64 464xlat', 'nat64']],
    ['nat64', ['no-options']],
  ] as const) {
    assert.deepEqual(choice({ MAPE }, { options: Object.assign(options, { [`use_${source}`]: 0 }) }), outcome);
  }
});

test('a line that DHCPv6 provisions is not asked, even if its rule does not fit', () => {
  assert.deepEqual(choice({ MAPE: RULE }, { options: { use_builtin: 0 } }), ['no-matching-rule']);
});

test('an AFTR without an address gives way to the next mechanism', () => {
  const answers = { 'name:aftr.example': { note: 'aftr.example has no IPv6 address', failed: true } };
  assert.equal(choice({ MAPE, AFTR, OPTION_111: '0040005e' }, { answers })[0], 'dhcpv6 map-e');
  assert.equal(choice({ AFTR }, { answers, options: { use_builtin: 0 } })[0], 'no-relay');
});

test("native IPv4 on the line is left alone, and waited for; a VPN's is not the line's", () => {
  for (const other of [
    NATIVE,
    { ...NATIVE, proto: 'pppoe', l3_device: 'pppoe-wan', device: 'wan60' },
    { ...NATIVE, proto: 'dslite', l3_device: 'ds-wan' },
  ])
    for (const variables of [{}, { AFTR }]) assert.deepEqual(choice(variables, { others: [other] }), ['not-needed']);
  assert.deepEqual(choice({ MAPE }, { others: [NATIVE] }), ['dhcpv6 map-e']);
  assert.deepEqual(choice({}, { others: [{ ...NATIVE, up: false, pending: true }] }), ['no-options', 'later']);
  assert.equal(choice({}, { others: [{ ...NATIVE, proto: 'wireguard', l3_device: 'wg0' }] })[0], 'hb46pp dslite');
});

test("OpenWrt's packages keep their mechanisms, unless the uplink turns them off", () => {
  const stock = { hasHandler: () => true, options: { use_hb46pp: 0, use_builtin: 0 } };
  assert.deepEqual([choice({ AFTR }, stock), choice({}, stock)], [['not-needed'], ['no-options']]);
  assert.equal(choice({ AFTR, IFACE_DSLITE: '0' }, stock)[0], 'dhcpv6 dslite');
  assert.equal(choice({ IFACE_464XLAT: '0' }, stock)[0], 'nat64 464xlat');
});

test('a line of the last release keeps its mechanism, where option 111 prefers DS-Lite', () => {
  const offer = { MAPE, AFTR, OPTION_111: '0040005e' };
  const current = choice({ MAPE }).line;
  const upgraded = choice(offer, { storedLine: () => ({ ...current, sources: undefined }) });
  assert.deepEqual(
    [upgraded, choice(offer, { storedLine: () => upgraded.line })],
    [['dhcpv6 map-e'], ['dhcpv6 map-e']],
  );
  assert.equal(choice(offer, { storedLine: () => current })[0], 'dhcpv6 dslite');
});
