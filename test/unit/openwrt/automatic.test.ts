import assert from 'node:assert/strict';
import { test } from 'node:test';
import { leaseTrigger } from '../../../src/openwrt/events';
import { readVariables } from '../../../src/openwrt/odhcp6c/lease';
import { lease, line, linesOf, PREFIX, RULE, uplink } from './rig';

const MAP_T = RULE.replace('map-e', 'map-t').replace(/br=.*/, 'dmr=2001:db8:ffff::/64,');
const leased = (variables, more = {}) => linesOf({ events: { wan6: lease(variables) }, ...more })[0];

test("a lease gives a line in the uplink's zone, with its times", () => {
  const { interface: name, wan, zone, ipv4, psid, lease } = leased({});
  assert.deepEqual([name, wan, zone, ipv4, psid], ['wan6_map', 'wan60', 'outside', '192.0.2.18', 52]);
  assert.deepEqual([lease.renewAt, lease.expiresAt], [400, 1000]);
  assert.equal(leased({ PREFIXES: `${PREFIX},4294967295,4294967295,0,0,class=0000abcd` }).lease.expiresAt, undefined);
});

test('while renumbering, a withdrawn or deprecated prefix gives way', () => {
  const next = '2001:db8:13:700::/56,600,900,300,480';
  assert.equal(leased({ PREFIXES: `${PREFIX},0,0,0,0 ${next}` }).ipv4, '192.0.2.19');
  assert.equal(leased({ PREFIXES: `${PREFIX},0,900,0,0 ${next}` }).ipv4, '192.0.2.19');
  assert.equal(leased({ PREFIXES: `${PREFIX},0,900,0,0` }).ipv4, '192.0.2.18');
  assert.equal(leased({ PREFIXES: `${PREFIX},0,0,0,0` }).problem.code, 'no-lease');
});

test("the link's /64 serves only without a delegation, or for a binding", () => {
  const RA_ADDRESSES = '2001:db8:12:3400::5/64,600,900,0,0';
  const PREFIXES = '2001:db9::/56,600,900,0,0';
  assert.equal(leased({ RA_ADDRESSES, PREFIXES: '' }).prefix, '2001:db8:12:3400::/64');
  assert.equal(leased({ RA_ADDRESSES, PREFIXES }).problem.code, 'no-matching-rule');
  const LW4O6 =
    'type=lw4o6,prefix4len=32,prefix6len=64,ipv4prefix=198.51.100.7,ipv6prefix=2001:db8:12:3400::,br=2001:db8::1,';
  assert.equal(leased({ RA_ADDRESSES, PREFIXES, LW4O6 }).ipv4, '198.51.100.7');
});

test("the user's mechanism outranks option 111, which outranks stock's order", () => {
  assert.equal(leased({ MAPT: MAP_T }).mode, 'map-e');
  assert.equal(leased({ MAPT: MAP_T, OPTION_111: '005f005e' }).mode, 'map-t');
  assert.equal(
    leased({ MAPT: MAP_T, OPTION_111: '005f005e' }, { config: [line({ mechanism: 'map-e' })] }).mode,
    'map-e',
  );
});

test('the offset that odhcp6c loses from a padded rule can be given back', () => {
  const MAPT =
    'type=map-t,ealen=12,prefix4len=23,prefix6len=44,ipv4prefix=198.18.0.0,ipv6prefix=2001:db8:a0::,dmr=2001:db8:ffff:1::/64,';
  const variables = { MAPE: '', MAPT, PREFIXES: '2001:db8:a5:9a00::/56,600,900,0,0' };
  const { ipv4, port_ranges } = leased(variables, { config: [line({ offset: 0 })] });
  assert.deepEqual([ipv4, port_ranges], ['198.18.0.179', [[16384, 24575]]]);
});

test("the uplink's options name, place or forbid the interface", () => {
  assert.deepEqual([leased({ IFACE_MAP: '0' }), leased({ DYNAMIC: '0' })], [undefined, undefined]);
  assert.deepEqual([leased({ ZONE: 'a' }).zone, leased({ ZONE: 'a', ZONE_MAP: 'b' }).zone], ['a', 'b']);
  assert.equal(leased({}, { firewall: [] }).zone, 'wan');
  assert.equal(leased({ IFACE_MAP: '../"x y' }).name, '____x_y');
  assert.equal(leased({ IFACE_MAP: 'wan6' }), undefined);
});

test("the user's rules come first, and the lease's serve where those do not match", () => {
  const withRule = (rule: string) => leased({}, { config: [line({ rule })] });
  assert.equal(withRule(MAP_T).mode, 'map-t');
  const { mode, warnings } = withRule(MAP_T.replace('2001:db8::', '2001:db9::'));
  assert.equal(mode, 'map-e');
  assert.match(warnings[0], /^the rules from DHCPv6 are used, as no rule matches/);
});

test('a flawed rule keeps the last good domain only while its prefix lasts', () => {
  const flawed = { MAPE: RULE.replace('ealen=16', 'ealen=$(reboot)') };
  const storedLine = () => leased({}).line;
  const { ipv4, problem } = leased(flawed, { storedLine });
  assert.deepEqual([ipv4, problem.code], ['192.0.2.18', 'bad-rule']);
  assert.equal(leased({ ...flawed, PREFIXES: '2001:db8:13:700::/56,9,9,0,0' }, { storedLine }).domain, undefined);
});

test('each uplink takes its own section, and one without rules is shown only if it is named or alone', () => {
  const interfaces = [uplink(), uplink('wanb6', ['2001:db8:13:700::/56'])];
  const namesOf = (more) => linesOf({ interfaces, ...more }).map(({ name, settings }) => `${name} ${settings.metric}`);
  assert.deepEqual(namesOf({}), ['wan6_map 0']);
  assert.deepEqual(namesOf({ events: {} }), ['wan6_map 0', 'wanb6_map 0']);
  const second = line({ interface: 'wanb6', metric: 9, rule: RULE });
  assert.deepEqual(namesOf({ config: [line(), second] }), ['wanb6_map 9', 'wan6_map 0']);
  assert.deepEqual(namesOf({ config: [second] }), ['wanb6_map 9']);
  assert.match(linesOf({ config: [line({ interface: 'wna6' })] })[0].problem.message, /wna6 does not exist/);
});

test('the variables of a lease that has ended are not believed', () => {
  const env = (name: string) => ({ MAPE: RULE, ZONE: 'wan' })[name];
  for (const state of ['started', 'stopped', 'unbound']) assert.deepEqual(readVariables(state, env), { ZONE: 'wan' });
});

test('an event that began earlier does not replace one that began later', () => {
  const event = (ticks: number, MAPE: string) => {
    const stat = `9 (a) b) S ${'0 '.repeat(18)}${ticks} 0`;
    return leaseTrigger({ pid: 9, readText: () => stat, env: (name) => ({ MAPE })[name] }, 'wan6', 'updated');
  };
  const [older, newer] = [event(500, 'older'), event(501, 'newer')];
  for (const [first, second] of [
    [older, newer],
    [newer, older],
  ]) {
    assert.deepEqual(second.note(first.note({ events: {} })).events.wan6, {
      at: 5.01,
      variables: { MAPE: 'newer' },
      binding: { at: 5.01, ended: false },
    });
  }
});

test('an advertisement that knows of no address leaves the lease alone, and other events replace it', () => {
  const noted = (state: string, variables = {}) => {
    const { note } = leaseTrigger(
      { pid: 9, readText: () => '200.00 0', env: (name) => variables[name] },
      'wan6',
      state,
    );
    const memory = { events: { wan6: lease() } };
    return (note?.(memory) ?? memory).events.wan6.variables;
  };
  assert.deepEqual(noted('ra-updated', { ZONE: 'wan' }), lease().variables);
  assert.deepEqual(noted('ra-updated', { PREFIXES: `${PREFIX},0,0` }), { PREFIXES: `${PREFIX},0,0` });
  assert.deepEqual(noted('updated'), {});
  assert.deepEqual(noted('unbound', lease().variables), {});
});
