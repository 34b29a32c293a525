/** No input makes a parser crash or hang, and whatever it lets through is a domain that works. */
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { createContext, Script } from 'node:vm';
import fc from 'fast-check';
import { decodeOptions, MapceError, parseHex, parseRuleFile, parseRuleText } from '../../src';
import { dissect } from '../../src/decode/dissect';
import { decodeFile } from '../../src/decode/messages';
import { parseAnswer } from '../../src/dhcp6/message';
import { contains6, parsePrefix6 } from '../../src/map/address';
import { EMBEDDING_LENGTHS } from '../../src/map/embedding';
import { forward } from '../../src/map/mapping';
import { hasPort, portAt, portCount } from '../../src/map/ports';
import { parseAdvertisement } from '../../src/provision/discovery/advertisement';
import { parsePasted } from '../../src/provision/files/rule-file';
import { readAnswer } from '../../src/provision/hb46pp/answer';
import { readRecord } from '../../src/provision/hb46pp/ask';
import { parseLeasedRuleText } from '../../src/provision/rule-text';
import { selectDomain } from '../../src/provision/select';
import { parsePortRanges } from '../../src/provision/values';
import KEA from '../unit/dhcp6/kea-2.2.json';
import { IDENTITY } from '../unit/dhcp6/rig';
import { BMR, BR, DMR, HEX, option, PREFIX, ROOT } from '../unit/support/rules';
import { mutants } from './mutate';

const SEED = Number(process.env.FUZZ_SEED ?? 7598);
const RUNS = Number(process.env.FUZZ_RUNS ?? 1000);

const fromHex = (list: string[]) => list.map((hex) => Buffer.from(hex, 'hex'));
const fromText = (list: string[]) => list.map((text) => Buffer.from(text));
const sample = (path: string) => readFileSync(join(ROOT, 'test/unit', path));

const OPTIONS = fromHex([
  ...Object.values(HEX),
  option(64, '04 61667472 01 62 00'),
  HEX.lw4o6 + HEX.mapT + option(111, '005f 0060'),
]);
const MESSAGES = fromHex(Object.values(KEA));
const CAPTURES = ['kea.pcap', 'kea-any.pcapng'].map((name) => sample(`decode/samples/${name}`));
const FILES = ['rules.txt', 'rules.csv'].map((name) => sample(`provision/samples/${name}`));
const TEXTS = fromText([
  `type=map-t,fmr,${BMR},offset=6,${DMR}, fmr,${BMR.replace('db8', 'db9')},`,
  `type=lw4o6,ipv4prefix=192.0.2.1,psidlen=8,psid=52,${BR}`,
  `${BMR},${BR}`,
  'type=dslite,aftr=aftr.example type=464xlat,nat64prefix=64:ff9b::/96',
  `type=ipip6,ipv4prefix=203.0.113.77,${BR},interface_id=::12:3456:789a:0`,
]);
const BINARY_WORDS = fromHex(
  '00 0000 ffff ffffffff 0009 000d 0019 001a 0059 005a 005b 005c 005d0004 005e 005f 0060 006f 0c 2c 8100 8864'.split(
    ' ',
  ),
);
const TEXT_WORDS = fromText(
  `, ; = / :: # " . 0 16 128 0x - \t \n \r \0 \u3000 \ufeff fmr, ,offset=16 ,psidlen=16 ,psid=1 ,ealen=48 ,pd=::/0 ,type=lw4o6 constructor`
    .split(' ')
    .concat(' '),
);

/** A test's own timeout cannot stop a loop that never yields; that of a script can. */
const sandbox = createContext({});
const call = new Script('action()');

function fuzz(name: string, samples: Buffer[], words: Buffer[], target: (bytes: Buffer) => boolean) {
  test(`${name}, ${RUNS} mutants from seed ${SEED}`, (t) => {
    let accepted = 0;
    const property = fc.property(mutants(samples, words), (bytes) => {
      sandbox.action = () => target(bytes);
      accepted += Number(call.runInContext(sandbox, { timeout: 10_000 }));
    });
    fc.assert(property, { seed: SEED, numRuns: RUNS });
    t.diagnostic(`${accepted} were accepted`);
    assert.ok(accepted > 0 && accepted < RUNS, 'the mutants must reach both outcomes');
  });
}

/** A parser that may refuse does so with a MapceError of one short line. */
function unlessRefused(action: () => boolean) {
  try {
    return action();
  } catch (error) {
    if (!(error instanceof MapceError)) throw error;
    assert.match(error.message, /^\P{Cc}{1,600}$/u);
    return false;
  }
}

function givesDomain(provisioning: Parameters<typeof selectDomain>[0], prefixes = [parsePrefix6(PREFIX)]) {
  const { domain } = selectDomain(provisioning, prefixes);
  if (!domain) return false;
  const { ipv4, ipv6, ports, prefix, bmr, fmrs } = domain;
  assert.ok(ipv4.address === ipv4.address >>> 0 && ipv4.length <= 32);
  assert.ok(contains6(prefix, { address: ipv6, length: 128 }) && contains6(bmr.prefix6, prefix));
  assert.ok(hasPort(ports, portAt(ports, 0)) && hasPort(ports, portAt(ports, portCount(ports) - 1)));
  for (const rule of fmrs) {
    const port = portAt({ ...rule, psid: rule.psid ?? 0 }, 0);
    assert.ok(contains6(rule.prefix6, { address: forward(rule, rule.prefix4.address, port, false), length: 128 }));
  }
  return true;
}

function staysInside(fields, start: number, end: number) {
  for (const { offset, length, fields: inner = [] } of fields) {
    assert.ok(offset >= start && offset + length <= end);
    staysInside(inner, offset, offset + length);
  }
}

fuzz('DHCPv6 messages', MESSAGES, BINARY_WORDS, (bytes) => {
  staysInside(dissect(bytes).fields, 0, bytes.length);
  const answer = parseAnswer(bytes, IDENTITY);
  if (answer) assert.ok(bytes.includes(IDENTITY.duid, 'hex'), 'only an answer for this client counts');
  return !!answer && givesDomain(answer.softwire, answer.ia?.prefixes.map(({ prefix }) => prefix) ?? []);
});

fuzz('options', OPTIONS, BINARY_WORDS, (bytes) => {
  staysInside(dissect(bytes).fields, 0, bytes.length);
  return givesDomain(decodeOptions(bytes));
});

fuzz(
  'a container beside a sound one',
  OPTIONS.map((bytes) => bytes.subarray(4)),
  BINARY_WORDS,
  (bytes) => {
    const neighbour = Buffer.from(option(94, bytes.subarray(0, 60_000).toString('hex')), 'hex');
    const { ia, softwire } = parseAnswer(
      Buffer.concat([
        Buffer.from(KEA.grant, 'hex').subarray(0, 4),
        neighbour,
        Buffer.from(KEA.grant, 'hex').subarray(4),
      ]),
      IDENTITY,
    );
    assert.ok(givesDomain(softwire, [ia.prefixes[0].prefix]));
    return softwire.faults.length === 0;
  },
);

fuzz('rule text', TEXTS, TEXT_WORDS, (bytes) => {
  givesDomain(parseLeasedRuleText([`${bytes}`]));
  return unlessRefused(() => givesDomain(parseRuleText([`${bytes}`])));
});

fuzz('rule files', [...FILES, Buffer.from(`\ufeff${FILES[1]}`, 'utf16le')], TEXT_WORDS, (bytes) =>
  unlessRefused(() => givesDomain(parseRuleFile(bytes, 'rules'))),
);

const SHAPE_WORDS = [
  ...TEXT_WORDS,
  ...fromText(`{ } [ ] ' // /* null true [] {} "order": "__proto__": option config RULE_1_`.split(' ')),
];
for (const names of [
  'long-keys.json callback.js',
  'kea.json',
  'calculator.txt network uci-show.txt',
  'mapcalc.txt odhcp6c.env',
  'columns.csv',
]) {
  const files = names.split(' ').map((name) => sample(`provision/samples/${name}`));
  fuzz(`files like ${names}`, files, SHAPE_WORDS, (bytes) => {
    unlessRefused(() => givesDomain(parsePasted([`${bytes}`])));
    return unlessRefused(() => givesDomain(parseRuleFile(bytes, 'rules')));
  });
}

const ANSWER = `{"order":["ipip","lw4o6","464xlat"],"ipip":[{"ipv6_local":"2001:db8:12:3400::7","ipv6_remote":"2001:db8::1","ipv4":"203.0.113.0/29"}],
  "lw4o6":{"lwaftr":"a.example","ipv4":"203.0.113.16","psid":3,"psid_length":8},"464xlat":{"nat64prefix":"64:ff9b::/96"}}`;
fuzz('HB46PP answers', [sample('provision/samples/hb46pp.json'), Buffer.from(ANSWER)], SHAPE_WORDS, (bytes) =>
  unlessRefused(() => givesDomain(readAnswer(`${bytes}`).rules)),
);

fuzz('HB46PP records', fromText(['v=v6mig-1 url=https://vne.example:8443/rule.cgi?a=b t=b']), TEXT_WORDS, (bytes) =>
  unlessRefused(() => {
    const server = readRecord([`${bytes}`]);
    if (server) assert.match(server.url.text, server.verify ? /^https:\/\/[!-~]+$/ : /^https?:\/\/[!-~]+$/);
    return Boolean(server);
  }),
);

const PREFIX_AND_PREF64 = `030440c000000100000001000000000020010db8${'00'.repeat(12)}2602010020010db80064000000000000`;
fuzz('advertisements', fromHex([`8600000040000708${'00'.repeat(8)}${PREFIX_AND_PREF64}`]), BINARY_WORDS, (bytes) => {
  const { nat64 } = parseAdvertisement(bytes, 1n);
  for (const { prefix } of nat64) assert.ok(EMBEDDING_LENGTHS.includes(prefix.length));
  return nat64.length > 0;
});

fuzz('port lists', fromText(['1232,2256-2259']), TEXT_WORDS, (bytes) =>
  unlessRefused(() => {
    const ends = parsePortRanges(`${bytes}`).flat();
    assert.ok(ends.every((port, index) => port >= (ends[index - 1] ?? 1) && port <= 65535));
    return true;
  }),
);

fuzz('hex', fromText([HEX.mapT, '00:5f:0:1', '0x00, 0x5f']), TEXT_WORDS, (bytes) =>
  unlessRefused(() => parseHex(`${bytes}`).length > 0),
);

fuzz('captures', CAPTURES, BINARY_WORDS, (bytes) =>
  unlessRefused(() => decodeFile(bytes, 'capture').messages.length > 0),
);
