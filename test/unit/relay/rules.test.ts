/** What the relay makes of its rules, without a kernel. */
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { after, test } from 'node:test';
import fc from 'fast-check';
import { RELAY_COMMANDS } from '../../../src/cli/relay';
import { RELAY_DROPS, RELAY_EVENTS } from '../../../src/datapath/relay/counters';
import { formatPrefix4, prefix4 } from '../../../src/map/address';
import { parseRuleText } from '../../../src/provision/rule-text';
import { aggregate } from '../../../src/relay/bird';
import { sortRules } from '../../../src/relay/order';
import { RuleSet } from '../../../src/relay/rules';
import { ROOT } from '../support/rules';

const directory = mkdtempSync(join(tmpdir(), 'mapce-relay-'));
after(() => rmSync(directory, { recursive: true }));

function run(lines: string[], ...args: string[]) {
  writeFileSync(join(directory, 'rules'), lines.join('\n'));
  const argv = [join(ROOT, 'dist/mapce'), 'relay', ...args, '--rules', 'rules'];
  return spawnSync(process.execPath, argv, { cwd: directory, encoding: 'utf8' });
}

const BR = 'br=2001:db8:ffff::1';
const RULE = `ipv6prefix=2001:db8::/40,ipv4prefix=192.0.2.0/24,ealen=16,${BR}`;
const binding = (subnet: number, psid: number, length = 8) =>
  `type=lw4o6,ipv6prefix=3fff:${subnet}::/56,ipv4prefix=198.51.100.1,psidlen=${length},psid=${psid},${BR}`;
const sorted = (texts: string[]) =>
  sortRules(new RuleSet({ slices: [{ provisioning: parseRuleText(texts), linesBefore: 0 }], preferences: {} }));

test('a rule that overlaps another, or that no relay can serve, is refused with its line', () => {
  const cases: [string[], RegExp][] = [
    [
      [RULE, '# a remark', RULE.replace('db8::', 'db9::').replace('0/24', '64/26').replace('=16', '=14')],
      /line 3: 192.0.2.64\/26 overlaps 192.0.2.0\/24 of rules line 1;/,
    ],
    [
      [RULE.replace('/40', '/48').replace('192.0.2', '192.0.3'), RULE],
      /line 2: 2001:db8::\/40 overlaps 2001:db8::\/48 of rules line 1;/,
    ],
    [[RULE, RULE.replace(BR, 'dmr=64:ff9b::/96')], /line 2: .* overlaps /],
    [
      [binding(1, 5), binding(2, 6), binding(3, 5)],
      /line 3: PSID 5 of 198.51.100.1\/32 overlaps that of rules line 1;/,
    ],
    [[binding(1, 5), binding(2, 1, 6)], /line 2: the port sets of one address need one offset and PSID length/],
    [[binding(1, 5), binding(2, 0, 0)], /line 2: 198.51.100.1\/32 overlaps/],
    [[`type=lw4o6,ipv4prefix=198.51.100.1,${BR}`], /line 1: .* names no subscriber; add ipv6prefix/],
    [[binding(1, 5), RULE.replace('ealen=16,', '')], /line 2: .* has no EA length/],
    [[binding(1, 5), RULE.replace(BR, 'type=map-t')], /line 2: the rule has no dmr; add dmr/],
    [[`${RULE},offset=16`], /line 1: .* gives each port to several subscribers/],
  ];
  for (const [lines, message] of cases) {
    const { status, stdout, stderr } = run(lines, 'bird');
    assert.deepEqual([status, stdout], [1, '']);
    assert.match(stderr, new RegExp(`^mapce: rules ${message.source}`));
  }
});

test('rules are refused exactly when two of them cover one IPv4 address, and the announcement covers no other', () => {
  const prefix = fc
    .tuple(fc.nat(63), fc.integer({ min: 27, max: 32 }))
    .map(([host, length]) => prefix4(0xc0000200 + host, length));
  const hostsOf = (prefixes) =>
    prefixes.flatMap(({ address, length }) => Array.from({ length: 2 ** (32 - length) }, (_, at) => address + at));
  const property = fc.property(fc.array(prefix, { minLength: 1, maxLength: 6 }), (prefixes) => {
    const texts = prefixes.map(
      (each, at) => `ipv6prefix=3fff:${at}::/48,ipv4prefix=${formatPrefix4(each)},ealen=0,${BR}`,
    );
    const hosts = hostsOf(prefixes);
    if (new Set(hosts).size < hosts.length) assert.throws(() => sorted(texts), /overlaps/);
    else assert.deepEqual(hostsOf(aggregate(sorted(texts))), hosts.toSorted());
  });
  fc.assert(property, { seed: 7596, numRuns: 500 });
});

test('a repeated rule counts once, and a rule without a relay takes that of the others', () => {
  const { rules, order6 } = sorted([RULE, RULE, 'ipv6prefix=3fff::/40,ipv4prefix=192.0.3.0/24,ealen=16']);
  assert.equal(order6.length, 2);
  assert.deepEqual(rules.at(2).domain.relay, rules.at(0).domain.relay);
});

test('rules of other mechanisms are skipped with a warning, and are not enough by themselves', () => {
  const dslite = 'type=dslite,aftr=2001:db8:ffff::9';
  const { rules } = sorted([RULE, dslite]);
  assert.deepEqual([rules.count, rules.warnings.size], [1, 1]);
  assert.match([...rules.warnings].join(), /the dslite rule is skipped/);
  assert.throws(() => sorted([dslite]), /there is no MAP-E, MAP-T or lw4o6 rule/);
});

test('lookup names the holder of an address and port, as RFC 7597 appendix A does', () => {
  const lines = [RULE, binding(1, 52), 'ipv6prefix=3fff:100::/40,ipv4prefix=203.0.113.0/24,ealen=4,dmr=64:ff9b::/96'];
  const found = (...args: string[]) => JSON.parse(run(lines, 'lookup', '--json', ...args).stdout);
  const { prefix, ipv6, psid, source } = found('192.0.2.18:1232');
  assert.deepEqual(
    [prefix, ipv6, psid, source],
    ['2001:db8:12:3400::/56', '2001:db8:12:3400:0:c000:212:34', 52, 'rules line 1'],
  );
  assert.equal(found('198.51.100.1', '13312').prefix, '3fff:1::/56');
  assert.equal(found('203.0.113.37').prefix, '3fff:100:20::/44');
  assert.equal(found('192.0.2.18:4928', '--legacy').ipv6, '2001:db8:12:3400:c0:2:1200:3400');
  const refusals = {
    '192.0.2.18': /give the port too/,
    '192.0.2.18:80': /no subscriber holds port 80/,
    '10.0.0.1:5000': /no rule covers/,
  };
  for (const [question, message] of Object.entries(refusals))
    assert.match(run(lines, 'lookup', question).stderr, message);
});

test('every file that a CE reads gives the relay the same subscriber, with the same identifier', () => {
  const samples = join(ROOT, 'test/unit/provision/samples');
  const json = (...args: string[]) => {
    const result = spawnSync(process.execPath, [join(ROOT, 'dist/mapce'), ...args, '--json'], { encoding: 'utf8' });
    assert.equal(result.status, 0, result.stderr);
    return JSON.parse(result.stdout);
  };
  for (const name of readdirSync(samples)) {
    const source = ['--rules', join(samples, name)];
    const own = json('calc', '--prefix', '2001:db8:12:3400::/56', ...source);
    const holder = json('relay', 'lookup', `${own.ipv4}:${own.port_ranges[0][0]}`, ...source);
    assert.deepEqual([holder.prefix, holder.ipv6, holder.rule.legacy], [own.prefix, own.ipv6, own.legacy], name);
  }
});

test('a file too large for a CE keeps its header and its line numbers', () => {
  const row = (at: number) => `3fff:0:${at.toString(16)}::/48;100.64.${at >> 8}.${at & 255};2001:db8:ffff::1;lw4o6\r`;
  const remarks = Array(2000).fill(`# ${'-'.repeat(60)}`);
  const lines = [
    'Our bindings',
    'IPv6 prefix;IPv4 prefix;BR;Type',
    ...Array.from({ length: 20_000 }, (_, at) => row(at)),
    ...remarks,
  ];
  assert.match(run(lines, 'lookup', '100.64.78.31').stdout, /3fff:0:4e1f::\/48[\s\S]*rules line 20002/);
  assert.match(run(lines, 'bird').stdout, /route 100.64.0.0\/18 [^}]* 100.64.78.0\/27 blackhole;\n}/);
  assert.match(run(lines.with(15_000, row(3).replace('100.', '300.')), 'bird').stderr, /^mapce: rules line 15001: /);
  assert.match(run([...lines, 'stray words'], 'bird').stderr, /^mapce: rules line 22003: /);
});

test("the router's bundle has no relay", () => {
  const bundle = readFileSync(join(ROOT, 'build/root/mapce/usr/lib/mapce/mapce'), 'utf8');
  assert.match(bundle, /mapce_counters/);
  assert.doesNotMatch(bundle, /mapce-relay|mapce_trie|relay up/);
});

test('the manual has every command, option and counter of the relay', () => {
  const [commands, page] = ['commands', 'relay'].map((name) => readFileSync(join(ROOT, `docs/${name}.md`), 'utf8'));
  for (const [name, { flags }] of Object.entries(RELAY_COMMANDS)) {
    assert.ok(commands.includes(`\nmapce ${name}`), name);
    for (const flag of Object.keys(flags)) assert.match(commands, new RegExp(`\`--${flag}[ \`]`));
  }
  for (const counter of Object.keys({ ...RELAY_EVENTS, ...RELAY_DROPS }))
    assert.ok(page.includes(`\`${counter}\``), counter);
});
