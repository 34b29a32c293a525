import assert from 'node:assert/strict';
import { test } from 'node:test';
import { calculate, parseRuleText } from '../../../src';
import { parseLeasedRuleText } from '../../../src/provision/rule-text';
import { parseBoolean, parseInteger, parsePortRanges } from '../../../src/provision/values';
import { BMR, BR, DMR, fromText, PREFIX } from '../support/rules';

const CLEAN =
  'type=map-t,fmr,ealen=16,prefix4len=24,ipv4prefix=192.0.2.0,prefix6len=40,ipv6prefix=2001:db8::,offset=6,dmr=2001:db8:ffff::/64';
const wide = (text: string) => text.replace(/[!-~]/g, (narrow) => String.fromCharCode(narrow.charCodeAt(0) + 0xfee0));

test('rule text is read as people type it', () => {
  for (const text of [
    CLEAN.toUpperCase(),
    ` ${CLEAN}, \r\n`,
    `"${CLEAN}"`,
    wide(CLEAN),
    CLEAN.replaceAll(',', ' '),
    CLEAN.replaceAll(',', ';'),
    CLEAN.replaceAll(',', '\t'),
    CLEAN.replace(/[,=/]/g, ' $&\u3000'),
    CLEAN.replace('map-t', 'MAP\u2013T').replace('ealen=16', 'ea_len=0x10').replace('fmr', 'fmr=yes'),
    CLEAN.replace('192.0.2.0', '192.0.2.0/24').replace('type=map-t', 'psid=,psidlen='),
  ]) {
    assert.deepEqual(fromText(text), fromText(CLEAN), text);
  }
  assert.deepEqual(fromText(CLEAN, ` ${wide('2001:DB8:12:3400::1')} / 56 `), fromText(CLEAN));
});

test("odhcp6c's text has several rules, trailing commas and repeated relays", () => {
  const rule = (ipv4: string, ipv6: string) =>
    `fmr,type=map-e,ealen=16,prefix4len=24,ipv4prefix=${ipv4},prefix6len=40,ipv6prefix=${ipv6},offset=6,psidlen=0,psid=0,${BR},br=2001:db8:ffff::2, `;
  const text = rule('203.0.113.0', '2001:db8:100::') + rule('192.0.2.0', '2001:db8::');
  const result = calculate(PREFIX, parseLeasedRuleText([text, '', '']));
  assert.deepEqual(
    [result.ipv4, result.psid, result.br, result.fmr_count, result.warnings],
    ['192.0.2.18', 52, '2001:db8:ffff::1', 2, []],
  );
  assert.deepEqual(fromText(text), result);
});

test("a provider's flawed rule spoils no other", () => {
  const result = calculate(PREFIX, parseLeasedRuleText([`type=map-e,${BMR},offset=200,${BR},`, CLEAN]));
  assert.equal(result.mode, 'map-t');
  assert.match(result.warnings.join(), /offset must be a whole number from 0 to 16, not "200"/);
});

test('a default type holds for rules without one', () => {
  assert.equal(calculate(PREFIX, parseRuleText([`ipv4prefix=192.0.2.1,${BR}`], 'lw4o6')).mode, 'lw4o6');
  assert.equal(calculate(PREFIX, parseRuleText([CLEAN], 'map-e')).mode, 'map-t');
});

test('a PSID without a length gets a warning', () => {
  assert.match(fromText(`${CLEAN},psid=52`).warnings.join(), /psid=52 has no effect without psidlen/);
});

for (const [text, message] of [
  [`${CLEAN},ofset=4`, /"ofset" is not a key; use type, fmr/],
  [`${CLEAN},__proto__=1`, /"__proto__" is not a key/],
  [`${CLEAN},offset=4`, /offset is both "6" and "4"/],
  [`${CLEAN},psid`, /psid has no value/],
  [CLEAN.replace('map-t', '6rd'), /"6rd" is not a mechanism/],
  [CLEAN.replace('=16', '=49'), /ealen must be a whole number from 0 to 48, not "49"/],
  [CLEAN.replace('=16', '=1e1'), /not "1e1"/],
  [CLEAN.replace('192.0.2.0', '192.0.2.0/25'), /ipv4prefix is "192.0.2.0\/25" but prefix4len is 24/],
  [CLEAN.replace('192.0.2.0', '192.0.010.0'), /"192.0.010.0" is not an IPv4 address/],
  [CLEAN.replace('192.0.2.0', '192.0.2'), /"192.0.2" is not an IPv4 address/],
  [CLEAN.replace('prefix6len=40,', ''), /ipv6prefix "2001:db8::" has no length/],
  [CLEAN.replace('/64', ''), /"2001:db8:ffff::" is not an IPv6 prefix with a length/],
  [`ipv6prefix=2001:db8::/40,${BR}`, /has no ipv4prefix/],
  [`type=map-t,${BMR},${BR}`, /map-t takes dmr, not br/],
  [`type=map-e,${BMR},${DMR}`, /map-e takes br, not dmr/],
  [`${BMR},${BR},${DMR}`, /has both br and dmr/],
  [`${BMR},br=ff02::1`, /not a unicast address/],
  [`${BMR},${BR},br=$(reboot)`, /"\$\(reboot\)" is not an IPv6 address/],
  [' ', /the rule is empty/],
] as const) {
  test(`rule text is refused: ${message.source}`, () => assert.throws(() => fromText(text), message));
}

test('port lists are sorted and joined, however they are typed', () => {
  for (const text of [
    '1232,2256-2259',
    ' 2256 - 2259; 1232, ',
    '2256:2257 2258\u20132259\t1232 2257',
    wide('1232,2256~2259'),
  ]) {
    assert.equal(parsePortRanges(text).join(' '), '1232,1232 2256,2259', text);
  }
  assert.deepEqual(parsePortRanges(''), []);
  for (const text of ['0', '65536', '1-', '-1', '1-2-3', 'ssh', '1.232'])
    assert.throws(() => parsePortRanges(text), /a port must be/);
  assert.throws(() => parsePortRanges('9-1'), /runs backwards/);
});

test('numbers and switches are read as typed, and nothing is guessed', () => {
  for (const text of ['1460', ' 1460\u3000', wide('1460'), '1460.0', '0x5B4', '+1460'])
    assert.equal(parseInteger(text, 'mtu', 0, 9000), 1460);
  for (const text of ['', '1.460', '1.000', '1,460', '14 60', '-1', 'NaN', 'Infinity', '9001']) {
    assert.throws(() => parseInteger(text, 'mtu', 0, 9000), /mtu must be a whole number from 0 to 9000/);
  }
  assert.deepEqual(
    ['ON ', 'No'].map((text) => parseBoolean(text, 'legacy')),
    [true, false],
  );
  assert.throws(() => parseBoolean('maybe', 'legacy'), /legacy must be 1 or 0/);
});
