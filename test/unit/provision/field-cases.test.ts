/** Inputs from real lines that other implementations get wrong. */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { BMR, BR, brief, fromHex, fromText, HEX, mapce, option, PREFIX } from '../support/rules';

test('Kea, option 94', () => {
  const result = fromHex(HEX.mapE);
  assert.equal(brief(result), '192.0.2.18/32 PSID 52/8 2001:db8:12:3400:0:c000:212:34');
  assert.deepEqual([result.mode, result.br, result.fmr_count, result.warnings], ['map-e', '2001:db8:ffff::1', 1, []]);
  assert.equal(`${result.port_ranges[0]} ${result.port_ranges.at(-1)}`, '1232,1235 64720,64723');
});

test('Kea, option 95', () => {
  const result = fromHex(HEX.mapT);
  assert.equal(brief(result), '192.0.2.18/32 PSID 52/8 2001:db8:12:3400:0:c000:212:34');
  assert.deepEqual([result.mode, result.dmr, result.port_count], ['map-t', '2001:db8:ffff:64::/64', 252]);
});

test('Kea, option 96', () => {
  const result = fromHex(HEX.lw4o6);
  assert.equal(brief(result), '198.51.100.7/32 PSID 52/8 2001:db8:12:3400:0:c633:6407:34');
  assert.deepEqual([result.mode, result.psid_offset, result.port_ranges], ['lw4o6', 0, [[13312, 13567]]]);
});

test("zero bytes after a rule's prefix do not hide its offset", () => {
  const result = fromHex(HEX.padded, '2001:db8:a5:9a00::/56');
  assert.equal(brief(result), '198.18.0.179/32 PSID 2/3 2001:db8:a5:9a00:0:c612:b3:2');
  assert.deepEqual([result.psid_offset, result.port_ranges], [0, [[16384, 24575]]]);
  assert.match(result.warnings.join(), /pads an IPv6 prefix with zero bytes/);
});

test('an override restores the offset that odhcp6c lost', () => {
  const rule =
    'type=map-t,ealen=12,prefix4len=23,ipv4prefix=198.18.0.0,prefix6len=44,ipv6prefix=2001:db8:a0::,dmr=2001:db8:ffff:1::/64,';
  assert.deepEqual(fromText(rule, '2001:db8:a5:9a00::/56', { offset: 0 }).port_ranges, [[16384, 24575]]);
});

for (const prefix of ['240b:10:abcd:ef00::/56', '240b:10:abcd:ef00::/64']) {
  test(`the draft identifier of Japanese lines, with ${prefix}`, () => {
    const rule = `ipv6prefix=240b:10::/31,ipv4prefix=106.72.0.0/15,ealen=25,offset=4,${BR}`;
    const result = fromText(rule, prefix, { legacy: true });
    assert.equal(brief(result), '106.72.171.205/32 PSID 239/8 240b:10:abcd:ef00:6a:48ab:cd00:ef00');
    assert.deepEqual([result.port_count, result.port_ranges[0][0]], [240, 7920]);
  });
}

test('a PSID may be aligned either way, and left wins where both fit', () => {
  const psid = (length: number, value: number) =>
    fromText(
      `ipv6prefix=${PREFIX},ipv4prefix=192.0.2.18,prefix4len=32,ealen=0,offset=0,psidlen=${length},psid=${value},${BR}`,
    ).psid;
  assert.deepEqual([psid(8, 13312), psid(8, 52), psid(8, 0), psid(16, 52)], [52, 52, 0, 52]);
  assert.deepEqual([psid(12, 32), psid(12, 33)], [2, 33]);
  assert.throws(() => psid(8, 13313), /PSID 13313 does not fit a PSID length of 8/);
});

test('offset 16 keeps the PSID in the MAP address and restricts no port', () => {
  for (const rule of [
    `${BMR},psidlen=8`,
    `${BMR},fmr`,
    `ipv6prefix=${PREFIX},ipv4prefix=192.0.2.18,ealen=8,psidlen=8,psid=13312`,
  ]) {
    const result = fromText(`${rule},offset=16,${BR}`, PREFIX.replace('/56', '/64'));
    assert.equal(brief(result), '192.0.2.18/32 PSID 0/0 2001:db8:12:3400:0:c000:212:34');
    assert.deepEqual([result.port_ranges, result.fmr_count], [[[0, 65535]], 0]);
  }
});

test('a rule that cannot work is refused with the numbers that conflict', () => {
  const refuses = (rule: string, prefix: string, message: RegExp) =>
    assert.throws(() => fromText(`${rule},${BR}`, prefix), message);
  refuses(`${BMR},offset=9`, PREFIX, /offset 9 and PSID length 8 make 17 bits, but a port has 16/);
  refuses(BMR.replace('=16', '=25'), '2001:db8::/72', /25 EA bits with an IPv4 \/24 leave 17 bits for the PSID/);
  refuses(`${BMR},psidlen=6`, PREFIX, /PSID length of 6 and no PSID, but 16 EA bits with an IPv4 \/24 leave 8/);
  refuses(BMR.replace('/40', '/120'), '2001:db8::/128', /\/120 and 16 EA bits exceed/);
  refuses(BMR, '2001:db8:12::/48', /is 48 bits long, but the rule for 2001:db8::\/40 needs 56 \(40 plus 16 EA bits\)/);
  refuses(BMR, '2001:db8::/32', /is 32 bits long, but the rule for 2001:db8::\/40 needs 56/);
  refuses(BMR, '2001:db9::/56', /no rule matches the end-user prefix 2001:db9::\/56: the rules cover 2001:db8::\/40/);
  assert.throws(
    () => fromText(`${BMR},dmr=2001:db8:ffff::/60`),
    /is 60 bits long, but RFC 6052 .* 32, 40, 48, 56, 64 or 96/,
  );
});

test('a whole address, written as stock OpenWrt needs it', () => {
  for (const [length, psidlen] of [
    [60, 1],
    [64, 1],
    [60, 2],
    [64, 2],
  ]) {
    const prefix = `2001:db8:12:3400::/${length}`;
    const result = fromText(
      `ipv6prefix=${prefix},ipv4prefix=192.0.2.18,ealen=32,psidlen=${psidlen},offset=16,${BR}`,
      prefix,
    );
    assert.deepEqual(
      [brief(result), result.port_count],
      ['192.0.2.18/32 PSID 0/0 2001:db8:12:3400:0:c000:212:0', 65536],
    );
  }
});

test("host bits in a rule's IPv4 prefix are cleared, with a warning", () => {
  const { ipv4, warnings } = fromText(`ipv6prefix=2001:db8::/40,ipv4prefix=192.0.2.77,prefix4len=24,ealen=16,${BR}`);
  assert.deepEqual(
    [ipv4, warnings],
    ['192.0.2.18', ['the IPv4 prefix 192.0.2.77/24 has host bits set, and is read as 192.0.2.0/24']],
  );
});

test('a stray zero byte after the last option is a warning', () => {
  assert.match(fromHex(`${HEX.mapE}00`).warnings.join(), /^the message ends with stray zero bytes/);
  const { status, stderr } = mapce(['decode', `07000001${HEX.mapE}00`]);
  assert.deepEqual([status, /warning: the message ends with stray zero/.test(stderr)], [0, true]);
  assert.equal(mapce(['decode', `07000001${HEX.mapE}01`]).status, 1);
});

test('v6plus needs only its prefix', () => {
  const calc = (prefix: string) => mapce(['calc', '--prefix', prefix, '--json']);
  const result = JSON.parse(calc('240b:10:abcd:ef00::/56').stdout);
  assert.deepEqual(
    [brief(result), result.br],
    ['106.72.171.205/32 PSID 239/8 240b:10:abcd:ef00:6a:48ab:cd00:ef00', '2404:9200:225:100::64'],
  );
  assert.deepEqual(
    ['13', '250', '253'].map((group) => JSON.parse(calc(`240b:${group}:1:200::/64`).stdout).ipv4),
    ['14.9.0.1', '14.10.0.1', '14.13.0.1'],
  );
  assert.equal(calc(PREFIX).status, 2);
});

test('DS-Lite, 464XLAT and a fixed address have rule texts', () => {
  const essence = (text: string) => {
    const { mode, ipv6, ipv4, br, dmr, relay_name } = fromText(text);
    return [mode, ipv6, ipv4, br ?? dmr ?? relay_name].join(' ');
  };
  assert.equal(essence('type=DS-Lite,aftr=gw.Example.'), 'dslite 2001:db8:12:3400:0:c000:2:0 192.0.0.2 gw.example');
  assert.equal(essence('nat64prefix=64:ff9b::/96'), '464xlat 2001:db8:12:3400:0:c000:2:0 192.0.0.2 64:ff9b::/96');
  for (const id of ['::12:3456:789a:0', '0012:3456:789A:0000'])
    assert.equal(
      essence(`type=ipip6,ipv4prefix=203.0.113.77,${BR},interface_id=${id}`),
      'ipip6 2001:db8:12:3400:12:3456:789a:0 203.0.113.77 2001:db8:ffff::1',
    );
  for (const [text, message] of [
    ['type=dslite', /has no aftr/],
    ['type=dslite,aftr=192.0.2.1', /neither an IPv6 address nor a host's name/],
    ['type=dslite,aftr=-x.example', /neither an IPv6 address nor a host's name/],
    ['type=464xlat,nat64prefix=64:ff9b::/80', /NAT64 prefix .* is 80 bits long/],
    [`type=ipip6,ipv4prefix=203.0.113.77,${BR}`, /has no interface_id/],
  ] as const)
    assert.throws(() => fromText(text), message);
});

test('option 64 gives its first name, and a malformed one is refused', () => {
  const name = '04 61667472 07 6578616d706c65 00';
  assert.equal(fromHex(option(64, name, '01 62 00') + option(64, '01 63 00')).relay_name, 'aftr.example');
  for (const data of ['00', '04 6166', '01 61 c00c', '02 2d61 00'])
    assert.throws(() => fromHex(option(64, data)), /option 64 .* is unusable/);
});
