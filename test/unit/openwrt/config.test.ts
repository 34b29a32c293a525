import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { checkConfig, checkLine, DEFAULT_CONFIG, OPTIONS } from '../../../src/openwrt/uci/config';
import { parseUci } from '../../../src/openwrt/uci/read';
import { RULE } from './rig';

const section = (options = {}, name = '', type = 'line') => ({ type, name, options });

test("uci's export is read with its quotes, lists and line ends", () => {
  const exported = `package mapce\n\nconfig line\n\toption a 'it'\\''s'\n\tlist b 'x\nconfig y'\n\tlist b ''\n\nconfig line 'two'\n\toption __proto__ '1'\n`;
  const [one, two] = parseUci(exported);
  assert.deepEqual([one.name, { ...one.options }], ['', { a: ["it's"], b: ['x\nconfig y', ''] }]);
  assert.deepEqual([two.name, Object.keys(two.options)], ['two', ['__proto__']]);
});

test('the shipped file and the docs show every option, with a value that is valid', () => {
  const examples = [...readFileSync('files/etc/config/mapce', 'utf8').matchAll(/^\t#?(?:option|list) (\w+) '(.*)'$/gm)];
  assert.deepEqual(examples.map(([, name]) => name).sort(), Object.keys(OPTIONS).sort());
  const docs = readFileSync('docs/configuration.md', 'utf8');
  for (const [, name, value] of examples) {
    assert.deepEqual(checkLine({ [name]: [value] }).errors, {});
    assert.ok(docs.includes(`| \`${name}\``), name);
  }
});

test('values are taken as people type them', () => {
  const typed = {
    mechanism: [' MAP_T '],
    offset: ['４'],
    legacy: ['Yes'],
    reserve: ['2256 - 2259', '1232, 1233'],
    mtu: [' '],
  };
  const reserve = [
    [1232, 1233],
    [2256, 2259],
  ];
  assert.deepEqual(checkLine(typed), {
    config: { ...DEFAULT_CONFIG, mechanism: 'map-t', offset: 4, legacy: true, reserve },
    errors: {},
  });
});

for (const [name, value, message] of [
  ['offset', '17', /from 0 to 16, not "17"/],
  ['mtu', '1400;reboot', /whole number/],
  ['mechanism', '6rd', /not a mechanism/],
  ['legacy', 'maybe', /1 or 0/],
  ['interface', 'wan 6', /not the name of an interface/],
  ['rules', 'rules.csv', /not an absolute path/],
  ['rule', 'ealn=16', /"ealn" is not a key/],
  ['constructor', '1', /not an option; use enabled, /],
] as const) {
  test(`${name} '${value}' is refused, and keeps its default`, () => {
    const { config, errors } = checkLine({ [name]: [value] });
    assert.deepEqual(config, DEFAULT_CONFIG);
    assert.match(errors[name], message);
  });
}

test('what is ambiguous in the file as a whole is refused', () => {
  const errorsOf = (...sections) => checkConfig(sections).errors.join();
  assert.match(errorsOf(section({ rule: [RULE], rules: ['/a'] })), /both set/);
  assert.match(errorsOf(section(), section()), /^section 2: an earlier section covers all interfaces too/);
  assert.match(errorsOf(section({}, 'main', 'mapce')), /^section main: "mapce" is not a type of section/);
  assert.equal(errorsOf(section(), section({ interface: ['wanb6'] })), '');
  assert.deepEqual(checkConfig([]).lines, [DEFAULT_CONFIG]);
});
