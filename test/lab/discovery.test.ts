/** `mapce run` on lines that it has to find out about. */
import assert from 'node:assert/strict';
import { existsSync, readFileSync } from 'node:fs';
import { describe, test } from 'node:test';
import { assertCarries } from './support/checks';
import type { Offer } from './support/kea';
import { BR, ISP, subscriber, until } from './support/lab';
import { isUp, logs, prepareLine, renumber, startClient } from './support/leased-line';
import {
  AFTR,
  advertise,
  clat,
  dsLite,
  fixed,
  NAT64,
  pointer,
  putOnLink,
  Resolver,
  startFarEnd,
  V6PLUS,
  WEB,
  WebServer,
} from './support/provider';

const TOKEN = 'ab'.repeat(32);
const DS_LITE = { enabler_name: 'Example', token: TOKEN, order: ['dslite'], dslite: { aftr: AFTR } };

async function prepare(t, offer: Offer, records: string[] = [], dns64?: string) {
  const home = await prepareLine(t, { eager: true, dns: ISP, times: [600, 900, 1200], ...offer });
  return { ...home, dns: await new Resolver(home.lab).serve([`${AFTR}. AAAA ${BR}`, ...records], dns64) };
}

const statesOf = (ce) => ce.status().sources.map(({ source, state }) => `${source} ${state}`);

describe('mapce run', { concurrency: 2 }, () => {
  test("option 64: the AFTR's name is resolved by the line's DNS, followed, and outlasts that server", async (t) => {
    const line = dsLite();
    const { lab, dns } = await prepare(t, { line, aftr: AFTR, modes: ['map-t'], priority: [64, 95] });
    const client = startClient(lab.ce);
    await client.prints(isUp(line));
    await assertCarries(lab.lan, line);
    assert.match(lab.ce.mapce('status'), /source: DHCPv6: dslite of .*, by the provider's order/);

    const moved = dsLite(undefined, '2001:db8:ffff::2');
    await lab.relay.stop();
    await startFarEnd(lab, moved);
    await logs(client, /relay aftr.provider.example \(2001:db8:ffff::2\)/, () =>
      dns.serve([`${AFTR}. AAAA ${moved.br}`]),
    );
    await logs(client, /its last address stays in use/, () => dns.stop());
    await assertCarries(lab.lan, moved);
    assert.deepEqual([...new Set(dns.asked)], [AFTR]);
    assert.equal(await client.stop(), 0);
    assert.doesNotMatch(lab.ce.run('ip -6 address; ip -6 route; nft list ruleset'), /2001:db8|default|mapce/);
  });

  test('nothing is asked on a line that DHCPv6 provisions, nor on one with native IPv4', async (t) => {
    const line = subscriber('map-t');
    const { lab, kea, dns } = await prepare(t, { line, aftr: AFTR, times: [1, 30, 60] }, [], NAT64);
    const client = startClient(lab.ce);
    await client.prints(isUp(line));
    lab.ce.run('ip address add 192.168.0.2/24 dev wan0; ip route append default via 192.168.0.1');
    await logs(client, /dslite is offered, but the line has IPv4 by wan0 already/, () =>
      kea.offer({ line, modes: [], aftr: AFTR, dns: ISP }),
    );
    await logs(client, /^the line has IPv4 by wan0/m, () => kea.offer({ line, modes: [], dns: ISP }));
    assert.deepEqual(
      [dns.asked, lab.ce.status().problem.code, lab.ce.tryMapce('doctor').status],
      [[], 'not-needed', 0],
    );
    await logs(client, /464xlat is up/, () => lab.ce.run('ip route delete default'));
  });

  test('ipv4only.arpa gives the NAT64 prefix, and a change of it is followed', async (t) => {
    const line = clat();
    const { lab, dns } = await prepare(t, { line }, [], NAT64);
    const client = startClient(lab.ce);
    await client.prints(isUp(line));
    await assertCarries(lab.lan, line);
    assert.deepEqual(statesOf(lab.ce), ['dhcpv6 none', 'hb46pp none', 'builtin none', 'nat64 used']);
    await logs(client, /relay 3fff:64::\/40/, () => dns.serve([], '3fff:64::/40'));
  });

  test('PREF64 comes before DNS64, on one advertised /64', async (t) => {
    const line = clat('2001:db8:12:3400::/64', '3fff:64::/56');
    const { lab, kea, dns } = await prepare(t, { line }, [], NAT64);
    await kea.stop();
    putOnLink(lab, line.prefix);
    await advertise(lab, `prefix ${line.prefix} {}; RDNSS ${ISP} {}; nat64prefix ${line.nat64} {};`);
    const client = startClient(lab.ce);
    await client.prints(isUp(line), 40);
    await assertCarries(lab.lan, line);
    assert.match(lab.ce.mapce('status'), /source: NAT64 discovery: 464xlat, from router advertisements/);
    assert.deepEqual(dns.asked, ['4over6.info']);
  });

  test('a line that leases nothing names its AFTR and DNS server to an Information-request', async (t) => {
    const line = dsLite('2001:db8:12:3400::/64');
    const { lab, kea } = await prepare(t, { line });
    await kea.offer({ aftr: AFTR, dns: ISP });
    putOnLink(lab, line.prefix);
    await advertise(lab, `prefix ${line.prefix} {};`);
    await startClient(lab.ce).prints(isUp(line), 40);
    await assertCarries(lab.lan, line);
  });

  test('v6plus comes up by itself, unless its source is turned off', async (t) => {
    const { lab } = await prepare(t, { line: V6PLUS, modes: [] });
    const off = startClient(lab.ce, '--without', 'builtin,nat64,hb46pp');
    await off.prints(/built-in rules: turned off/);
    await off.stop();
    await startClient(lab.ce).prints(isUp(V6PLUS));
    await assertCarries(lab.lan, V6PLUS);
  });

  test('a fixed address: the update URL is called for each prefix, and its password shows nowhere', async (t) => {
    const [line, next] = [fixed(), fixed('2001:db8:77:900::/56')];
    const home = await prepare(t, { line, times: [1, 30, 60] });
    const { lab, kea } = home;
    const web = await new WebServer(lab).serve();
    const client = startClient(lab.ce, '--rule', line.rule, '--update-url', `http://${WEB}/update?user=me&pass=Secret`);
    await client.prints(/was told of 2001:db8:12:3400/);
    await assertCarries(lab.lan, line);
    await kea.renewals(2);
    await renumber({ ...home, client }, { line: next, dns: ISP });
    await client.prints(/was told of 2001:db8:77:900/);
    await assertCarries(lab.lan, next);
    assert.deepEqual(
      web.requests.map((request) => request.replace(/:\w*:\w+:\w+:\w+ /, ' ')),
      ['2001:db8:12:3400', '2001:db8:77:900'].map((subnet) => `${subnet} http://${WEB}/update?user=me&pass=Secret`),
    );
    const shown = [['status'], ['status', '--json'], ['doctor', '--report']].map(
      (args) => lab.ce.tryMapce(...args).stdout,
    );
    assert.doesNotMatch([...shown, client.output, readFileSync(`/proc/${client.child.pid}/cmdline`)].join(), /secret/i);
  });

  test('HB46PP: a redirect, the token, and the last answer through a restart and an outage', async (t) => {
    const line = dsLite();
    const { lab, dns } = await prepare(t, { line }, [pointer(`https://${WEB}/start`)]);
    const web = new WebServer(lab);
    await web.serve(DS_LITE, `location /start { return 307 https://next.${WEB}/config?$args; }`);
    const start = () =>
      startClient(
        lab.ce,
        '--hb46pp-ca',
        web.certificate,
        '--hb46pp-user',
        'me',
        '--hb46pp-password',
        'Secret',
        '--hb46pp-server',
        WEB,
      );
    let client = start();
    await client.prints(isUp(line));
    await assertCarries(lab.lan, line);
    const parameters =
      /vendorid=026d61-mapce&product=mapce&version=[\d_]+&capability=map_e,[\w,]+&user=me&pass=Secret$/;
    assert.match(web.requests[0], parameters);
    assert.match(web.requests[1], /https:\/\/next\.(?!.*Secret)/);
    assert.match(lab.ce.mapce('status'), /source: HB46PP: dslite, from "Example"/);

    await client.stop();
    await web.serve({}, 'location /start { return 503; }');
    client = start();
    await client.prints(/last answer stays in use, as web.provider.example answers with status 503/);
    await client.prints(isUp(line));
    assert.match(web.requests[2], new RegExp(`token=${TOKEN}`));

    await client.stop();
    await dns.serve();
    await start().prints(/HB46PP: the line's DNS names no server/);
    assert.ok(!existsSync(`${lab.ce.env.MAPCE_RUN_DIR}/wan0.hb46pp.json`));
  });

  test('HB46PP: certificates, the password, and answers that cannot be trusted', async (t) => {
    const { lab, dns } = await prepare(t, { line: dsLite() });
    const web = new WebServer(lab);
    const locations = 'location /loop { return 307 /loop; } location /plain { return 307 http://$host/config; }';
    const ca = ['--hb46pp-ca', web.certificate];
    for (const [record, reply, flags, outcome] of [
      [pointer(`https://${WEB}/config`), DS_LITE, [], /certificate of web.provider.example is not trusted/],
      [pointer(`https://${WEB}/plain`), DS_LITE, ca, /redirects to a server without TLS/],
      [pointer(`http://${WEB}/loop`, 'a'), DS_LITE, [], /redirects without end/],
      [pointer(`http://${WEB}/config`, 'a'), ' '.repeat(300_000), [], /answer of web.provider.example is too large/],
      [
        pointer(`https://${WEB}/config`, 'a'),
        DS_LITE,
        ['--hb46pp-user', 'me', '--hb46pp-password', 'Secret', '--hb46pp-server', WEB],
        /user and password were not sent/,
      ],
    ] as const) {
      await Promise.all([dns.serve([record, `${AFTR}. AAAA ${BR}`]), web.serve(reply, locations)]);
      const client = startClient(lab.ce, '--without', 'nat64', ...flags);
      await client.prints(outcome);
      await client.stop();
    }
    await until('the requests', () => web.requests.length > 10);
    assert.doesNotMatch(web.requests.join(), /Secret/);
  });
});
