/** Files as people hold them. Each sample has the rule 2001:db8::/40, 192.0.2.0/24, 16 EA bits, offset 4. */
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { calculate, formatRuleText, parseRuleFile } from '../../../src';
import { parsePasted } from '../../../src/provision/files/rule-file';
import { BMR, BR, mapce, PREFIX, RUNTIMES } from '../support/rules';

const DRAFT = ['long-keys.json', 'callback.js', 'hb46pp.json', 'network'];
const STANDARD = ['calculator.txt', 'uci-show.txt', 'mapcalc.txt', 'odhcp6c.env', 'kea.json', 'columns.csv'];
const path = (name: string) => join(__dirname, 'samples', name);
const sample = (name: string) => readFileSync(path(name), 'utf8');
const parse = (content: string | Buffer) => parseRuleFile(Buffer.from(content), 'rules');
const result = (content: string | Buffer) => calculate(PREFIX, parse(content));
const texts = (content: string) =>
  parse(content).offers.flatMap(({ mode, rules }) => rules.map((rule) => formatRuleText(mode, rule)));

const CHANGES = {
  'a byte-order mark and CRLF': (text) => `\ufeff${text.replaceAll('\n', '\r\n')}`,
  'UTF-16': (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  'upper case': (text) => text.toUpperCase(),
  'indents and empty lines': (text) => `\n${text.replace(/^/gm, ' \t').replaceAll('\n', ' \n\n')}`,
  'typographic quotes': (text) => text.replace(/"(.*?)"/g, '“$1”').replace(/'(.*?)'/g, '‘$1’'),
  'a comment in Shift JIS': (text) => Buffer.from(`# \x8b\x4b\x91\xa5\x95\x5c\n${text}`, 'latin1'),
};

for (const name of [...DRAFT, ...STANDARD]) {
  test(`${name} loads: as a file, pasted, and under QuickJS`, () => {
    const { warnings, ...expected } = result(sample(name));
    const { ipv4, psid, port_count, port_ranges, br, legacy } = expected;
    assert.deepEqual(
      [ipv4, psid, port_count, port_ranges[0][0], br, legacy, warnings],
      ['192.0.2.18', 52, 240, 4928, '2001:db8:ffff::1', DRAFT.includes(name), []],
    );
    assert.deepEqual(calculate(PREFIX, parsePasted([sample(name)])), { ...expected, warnings });
    for (const [kind, change] of Object.entries(CHANGES))
      assert.deepEqual(result(change(sample(name))), { ...expected, warnings }, kind);
    const { stdout } = mapce(['calc', '--prefix', PREFIX, '--rules', path(name), '--json'], RUNTIMES.quickjs);
    assert.deepEqual(JSON.parse(stdout), expected);
  });
}

test('the order of keys, and unknown keys and columns, make no difference', () => {
  const reversed = (_key, value) =>
    value?.constructor === Object
      ? Object.fromEntries([...Object.entries(value), ['note', 'x // "y" }'], ['more', { a: [1] }]].reverse())
      : value;
  for (const name of ['long-keys.json', 'hb46pp.json', 'kea.json']) {
    const json = JSON.parse(sample(name).replace(/^\/\/.*/, ''));
    assert.deepEqual(
      texts(JSON.stringify(JSON.parse(JSON.stringify(json), reversed), null, 2)),
      texts(sample(name)),
      name,
    );
  }
  const table = sample('columns.csv');
  for (const changed of [
    table.replace('west', '"a #1; x=y,\nand ""more"""'),
    table.replace(',west', ''),
    table.replace('west', 'west, unquoted'),
    table.replace(/^(?=.)/gm, '7,').replace('7,', '#,'),
    table.replace(/(.*?),(.*),(remarks|west|".*")/g, '$1,$3,$2'),
    table.replace(/.*/, 'IPv6プレフィックス,IPv4プレフィックス,EAビット長,PSIDオフセット,BRアドレス,備考'),
    table
      .replace(/"(.*),(.*)"/, '$1$2')
      .replaceAll(',', ' | ')
      .replace(/.+/g, '| $& |')
      .replace('\n', '\n|---|:-:|\n'),
  ]) {
    assert.deepEqual(texts(changed), texts(table), changed);
  }
  assert.deepEqual(texts(`${BMR},${BR},region=east`), texts(`${BMR},${BR}`));
  assert.match(
    result(table.replace('psid_offset', 'port offs.')).warnings[0],
    /"port offs\." is skipped; if it is the offset/,
  );
});

test('the other mechanisms load from the same shapes', () => {
  const aftr = ['type=dslite,aftr=gw.example'];
  assert.deepEqual(texts("config interface wan\n option proto dslite\n option peeraddr 'gw.example'"), aftr);
  assert.deepEqual(texts('uci set network.wan.proto=dslite\nuci set network.wan.peeraddr=gw.example'), aftr);
  assert.deepEqual(texts("export MAPE=''\nexport AFTR='gw.example.'"), aftr);
  assert.deepEqual(texts('"Dhcp6": { "option-data": [{ "code": 64, "data": "gw.example" },] }'), aftr);
  assert.deepEqual(texts('HTTP/1.1 200 OK\nServer: x\n\n{"order":["dslite"],"dslite":{"aftr":"gw.example"}}'), aftr);
  assert.equal(calculate(PREFIX, parse(sample('hb46pp.json')), { mode: 'dslite' }).relay_name, 'aftr.example');
  assert.equal(result(sample('hb46pp.json').replace('"mesh"', '"version":1,"mesh"')).legacy, false);
});

test("mapcalc's result shows the draft identifier, and serves without the line of the rule", () => {
  const text = sample('mapcalc.txt').replace(/.*\n/, '').replace('0:c000:212:34', 'c0:2:1200:3400');
  assert.deepEqual(result(text), result(sample('network')));
});

for (const [content, message] of [
  ['var ruleprefix31 = {\n  0x240b0010: [106, 72],\n};', /seems to be a program, .*; give the calculator's result/],
  ['local rules = {\n  ["240b:10"] = "106.72",\n}', /seems to be a program/],
  ['#!/bin/sh\nuci commit', /seems to be a program/],
  ['<!DOCTYPE html><html><body>403</body></html>', /seems to be a web page/],
  ['%PDF-1.7\n', /not a text file; .* a PDF/],
  ['005e002d00590015011018c00002002820010db8', /seems to be DHCPv6 options in hex; give them to --dhcp/],
  ['{"error":"forbidden"}', /seems to be JSON, but no object/],
  [sample('long-keys.json').slice(0, 200), /seems to be JSON, but is cut off/],
  ['{"order":[]}', /HB46PP reply that offers nothing/],
  ['{"Dhcp6":{}}', /Kea's configuration, but has no s46-rule/],
  [
    "config interface 'wan'\n\toption proto 'pppoe'\n\toption password 'Secret'",
    /OpenWrt's configuration, but has no rule/,
  ],
  ['PREFIXES=2001:db8::/56,1,2\nMAPE=', /odhcp6c's environment, but MAPE/],
  [sample('network').replace("'16'", "'99'"), /"interface wanmap .*": ealen must be/],
  ['['.repeat(100_000), /nested more than 36 deep/],
  [JSON.stringify(Array(10_001).fill({ ipv6: '2001:db8::/40', ipv4: '192.0.2.0/24' })), /more than 10000 rules/],
] as const) {
  test(`a file is refused: ${message.source}`, () => assert.throws(() => parse(content), { message }));
}
