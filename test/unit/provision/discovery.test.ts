/** The questions that are asked of a line, against a net that only answers. */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { calculate, MapceError } from '../../../src';
import { formatPrefix6 } from '../../../src/map/address';
import { parseAdvertisement } from '../../../src/provision/discovery/advertisement';
import { ask } from '../../../src/provision/discovery/ask';
import { dueAt } from '../../../src/provision/discovery/findings';
import { prefixesIn } from '../../../src/provision/discovery/nat64';
import { readAnswer } from '../../../src/provision/hb46pp/answer';
import { PREFIX } from '../support/rules';

const [MINUTE, HOUR] = [60, 3600];
const PLACE = { wan: 'wan0', prefix: PREFIX, dns: ['2001:db8::53'], access: {} };
const TOKEN = '0f'.repeat(32);
const GOOD = { order: ['dslite'], dslite: { aftr: 'aftr.example' }, token: TOKEN };
const record = (url = 'https://a.example/rule.cgi', t = 'b') => [`v=v6mig-1 url=${url} t=${t}`];
const refuse = () => {
  throw new MapceError('no answer');
};

async function round(
  key: string,
  { records = record(), reply = GOOD, access = {}, last = undefined, random = 0, heard = undefined },
) {
  const requests = [];
  const net = {
    hasDns: () => true,
    lookup: () => (records ? { records } : refuse()),
    fetch(request) {
      requests.push(request);
      return reply ? JSON.stringify(reply) : refuse();
    },
    listen: async () => heard,
    now: () => 0,
    random: () => random,
  };
  return {
    ...(await ask(net, key, { ...PLACE, access }, last)),
    url: requests[0]?.url.text,
    verify: requests[0]?.verify,
  };
}

test("HB46PP waits as its specification says, and only the DNS's no ends the last answer", async () => {
  const last = await round('hb46pp', {});
  for (const [situation, low, high, isKept] of [
    [{}, 20 * HOUR, 24 * HOUR, true],
    [{ records: [] }, HOUR, 3 * HOUR, false],
    [{ records: ['v=spf1 -all'] }, HOUR, 3 * HOUR, false],
    [{ records: null }, MINUTE, 10 * MINUTE, true],
    [{ records: record('http://a.example/') }, MINUTE, 10 * MINUTE, true],
    [{ records: record('file:///etc/shadow', 'a') }, MINUTE, 10 * MINUTE, true],
    [{ reply: null }, 10 * MINUTE, 30 * MINUTE, true],
    [{ reply: { order: ['dslite'], dslite: { aftr: '$(reboot)' } } }, 10 * MINUTE, 30 * MINUTE, true],
    [{ reply: { ...GOOD, ttl: 7200 } }, 7200, 7200, false],
    [{ reply: { ...GOOD, ttl: 0 } }, 30, 30, false],
    [{ reply: { ...GOOD, ttl: 1e9 } }, 168 * HOUR, 168 * HOUR, false],
  ] as const) {
    const [soonest, latest] = await Promise.all(
      [0, 1].map((random) => round('hb46pp', { ...situation, last, random })),
    );
    assert.deepEqual(
      [soonest.due, latest.due, soonest.value === last.value],
      [low, high, isKept],
      JSON.stringify(situation),
    );
  }
  assert.deepEqual(
    [{ reloads: 1, renewals: 1 }, { prefix: '2001:db8:13::/56' }].map((change) =>
      dueAt('hb46pp', last, { ...PLACE, ...change }),
    ),
    [last.due, 0],
  );
});

test('HB46PP sends the password and the token only where they may go', async () => {
  const access = { hb46pp_user: 'me', hb46pp_password: 'Word' };
  const named = { ...access, hb46pp_server: 'a.example' };
  const last = await round('hb46pp', {});
  for (const [records, given, secrets] of [
    [record(), named, 'token user pass'],
    [record(undefined, 'a'), named, ''],
    [record('http://a.example/', 'a'), named, ''],
    [record('https://b.example/?x=1'), named, ''],
    [record('http://b.example/', 'a'), access, 'user pass'],
  ] as const) {
    const { url, verify } = await round('hb46pp', { records, access: given, last });
    assert.equal(
      [...new URL(url).searchParams.keys()].filter((key) => /token|user|pass/.test(key)).join(' '),
      secrets,
      records[0],
    );
    assert.equal(verify, records[0].endsWith('b'));
  }
});

test("each mechanism of an HB46PP answer gives its domain, in the server's order", () => {
  const rules = [{ ipv6: '2001:db8::/40', ipv4: '192.0.2.0/24', ea_length: 16, psid_offset: 4 }];
  const parts = {
    map_e: { version: 1, mesh: true, br: '2001:db8:1::1', rules },
    map_t: { dmr: '2001:db8:5::/64', rules },
    lw4o6: { lwaftr: 'lw.example', ipv6: PREFIX, ipv4: '203.0.113.16', psid: 32, psid_length: 12, psid_offset: 0 },
    ipip: [{ ipv6_local: '2001:db8:12:3401::7', ipv6_remote: '2001:db8:7::1', ipv4: '203.0.113.8/29' }],
    '464xlat': { nat64prefix: '2001:db8:6::/96' },
    dslite: { aftr: '2001:db8:9::1' },
  };
  const first = (name: string) => {
    const { mode, ipv4, psid, ipv6, fmr_count } = calculate(
      PREFIX,
      readAnswer(JSON.stringify({ ...parts, order: ['new', name, 'map_t'] })).rules,
    );
    return [mode, ipv4, psid, ipv6.slice(12), fmr_count].join(' ');
  };
  assert.deepEqual(Object.keys(parts).map(first), [
    'map-e 192.0.2.18 52 3400:0:c000:212:34 1',
    'map-t 192.0.2.18 52 3400:0:c000:212:34 0',
    'lw4o6 203.0.113.16 32 3400:0:cb00:7110:20 0',
    'ipip6 203.0.113.8 0 3401::7 0',
    '464xlat 192.0.0.2 0 3400:0:c000:2:0 0',
    'dslite 192.0.0.2 0 3400:0:c000:2:0 0',
  ]);
  assert.match(readAnswer('{"order":[],"auth":"bad"}').rules.warnings[0], /refuses user or password/);
});

test('ipv4only.arpa shows a prefix of each length, and an address that stands twice does not mislead', () => {
  const found = (...records: string[]) => prefixesIn(records).map(formatPrefix6).join();
  assert.deepEqual(
    [
      '2001:db8:c000:aa::',
      '2001:db8:1c0:0:aa::',
      '2001:db8:122:c000:0:aa00::',
      '2001:db8:122:3c0:0:aa::',
      '2001:db8:122:344:c0:0:aa00:0',
      '64:ff9b::c000:ab',
    ].map((each) => found(each)),
    [
      '2001:db8::/32',
      '2001:db8:100::/40',
      '2001:db8:122::/48',
      '2001:db8:122:300::/56',
      '2001:db8:122:344::/64',
      '64:ff9b::/96',
    ],
  );
  assert.equal(found('2001:db8:c000:aa::c000:aa', '2001:db8:c000:aa::c000:ab'), '2001:db8:c000:aa::/96');
  assert.equal(found('2001:db8::1', '::ffff:192.0.0.170'), '');
});

const advertisement = (...options: string[]) =>
  parseAdvertisement(Buffer.from(`8600000040000708${'00'.repeat(8)}${options.join('')}`, 'hex'), 1n);
const pref64 = (field: string, length = '02') => `26${length}${field}20010db80064000000000000`;

test('PREF64 has six lengths, and one that is malformed is ignored', () => {
  const lengths = (...options: string[]) => advertisement(...options).nat64.map(({ prefix }) => prefix.length);
  assert.deepEqual(lengths(...[0, 1, 2, 3, 4, 5, 6, 7].map((code) => pref64(`010${code}`))), [96, 64, 56, 48, 40, 32]);
  // The last is an address of 2602::/16 inside another option.
  assert.deepEqual(lengths(`${pref64('0100', '03')}${'00'.repeat(8)}`, `1903000000000100${pref64('0100')}`), []);
});

test('a NAT64 prefix lasts for its lifetime, unless it is withdrawn', async () => {
  const last = await round('nat64', { heard: advertisement(pref64('0100')) });
  assert.deepEqual([last.value, last.until, last.due], ['2001:db8:64::/96', 256, 128]);
  const next = async (heard, until = 256) =>
    (await round('nat64', { heard, records: [], last: { ...last, until } })).value;
  assert.deepEqual(
    [await next(undefined), await next(undefined, 0), await next(advertisement(pref64('0000')))],
    [last.value, undefined, undefined],
  );
});

test("of a relay's addresses the one in use stays, and none may be the router's own", async () => {
  const value = async (records: string[], last?) => (await round('name:a.example', { records, last })).value;
  assert.equal(await value(['2001:db8::1', '2001:db8::2'], { value: '2001:db8::2' }), '2001:db8::2');
  assert.equal(await value(['::1', 'fe80::1', 'ff02::1']), undefined);
});
