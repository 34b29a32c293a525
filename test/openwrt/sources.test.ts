/** Lines that send no MAP options, with nothing configured on the router unless the provider's letter asks for it. */
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { Kea } from '../lab/support/kea';
import { BR, ISP, LAN_HOST, Lab, until } from '../lab/support/lab';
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
} from '../lab/support/provider';
import { assertCarries, carriesAgain, hasMapDevice } from './support/checks';
import { LONG_LEASE } from './support/line';
import { OpenWrt } from './support/openwrt';

/** The router's own resolver is none that could help. */
async function prepare(t, line, { offer = {}, records = [], dns64 = undefined, settings = '' } = {}) {
  const lab = new Lab(t);
  const [router, relay] = await Promise.all([OpenWrt.create(lab), startFarEnd(lab, line), lab.serve()]);
  lab.relay = relay;
  lab.ce.run('ip link set wan0 up');
  const lease = { line, modes: [], dns: ISP, times: LONG_LEASE, ...offer };
  const kea = await Kea.start(lab, lease);
  const dns = await new Resolver(lab).serve([`${AFTR}. AAAA ${BR}`, ...records], dns64);
  await advertise(lab, settings);
  router.preinstall();
  router.run('echo nameserver ::1 >/tmp/resolv.conf');
  return { lab, router, kea, dns, lease };
}

const says = (router: OpenWrt, pattern: RegExp) =>
  until(
    () => `${pattern} in:\n${router.run('mapce status; logread')}`,
    () => pattern.test(router.run('mapce status')),
    60,
  );

test('DS-Lite from option 64: no NAT, no forwards, a moving AFTR, and room for the package ds-lite', async (t) => {
  const line = dsLite();
  const { lab, router, dns } = await prepare(t, line, { offer: { aftr: AFTR } });
  await router.boot();
  await router.hasAddress('192.0.0.2');
  await assertCarries(lab, line);
  assert.match(lab.isp.run('conntrack -L -p udp'), new RegExp(`src=${LAN_HOST} `));
  assert.doesNotMatch(router.run('ps w'), /qjs|node|sleep [1-9]$/m);
  assert.match(router.ubus('mapce', 'add_forward', { port: '80', host: LAN_HOST }).error, /port forwards cannot work/);
  assert.match(
    router.run('mapce doctor'),
    /Source: DHCPv6: dslite.*port forwards cannot work.*0 failures, 0 warnings/s,
  );

  const moved = dsLite(undefined, '2001:db8:ffff::2');
  await lab.relay.stop();
  await Promise.all([startFarEnd(lab, moved), dns.serve([`${AFTR}. AAAA ${moved.br}`])]);
  await router.renew();
  await carriesAgain(lab, moved);
  assert.deepEqual([...new Set(dns.asked)], [AFTR]);

  router.run('touch /lib/netifd/proto/dslite.sh; service mapce reload');
  assert.deepEqual([hasMapDevice(lab), router.status().problem.code], [false, 'not-needed']);
});

test('464XLAT from PREF64 on one advertised /64', async (t) => {
  const line = clat('2001:db8:12:3400::/64', '3fff:64::/48');
  const settings = `prefix ${line.prefix} {}; nat64prefix ${line.nat64} {};`;
  const { lab, router } = await prepare(t, line, { offer: { line: undefined }, dns64: NAT64, settings });
  putOnLink(lab, line.prefix);
  await router.boot();
  await router.hasAddress('192.0.0.2');
  await assertCarries(lab, line);
  assert.match(router.run('mapce status'), /source: NAT64 discovery: 464xlat, from router advertisements/);
  assert.doesNotMatch(router.run('nft list tables'), /mapce_ra/);
});

test('native IPv4 is left alone; without it v6plus comes up, and without that 464XLAT from ipv4only.arpa', async (t) => {
  const { lab, router, dns } = await prepare(t, V6PLUS, { dns64: NAT64 });
  router.run(
    `uci batch; uci commit`,
    `set network.wan=interface\nset network.wan.device=wan0\nset network.wan.proto=static
    set network.wan.ipaddr=192.168.0.2/24\nset network.wan.gateway=192.168.0.1\n`,
  );
  await router.boot();
  await says(router, /has IPv4 by the interface wan already/);
  await router.settled();
  assert.deepEqual([hasMapDevice(lab), dns.asked], [false, []]);

  router.configure('set network.wan.proto=dhcp');
  await router.hasAddress(V6PLUS.ipv4);
  await assertCarries(lab, V6PLUS);
  await startFarEnd(lab, clat(V6PLUS.prefix));
  router.configure('set mapce.main.use_builtin=0');
  await says(router, /source: NAT64 discovery: 464xlat, from ipv4only.arpa/);
  await carriesAgain(lab, clat());
});

test('HB46PP: certificates, a redirect, its lifetime, and the last answer through a reboot and an outage', async (t) => {
  const line = dsLite();
  const { lab, router } = await prepare(t, line, { records: [pointer(`https://${WEB}/start`)] });
  const web = new WebServer(lab);
  const reply = { ttl: 30, token: 'ab'.repeat(32), order: ['dslite'], dslite: { aftr: AFTR } };
  await web.serve(reply, `location /start { return 307 https://next.${WEB}/config?$args; }`);
  await router.boot();
  await says(router, /HB46PP: the certificate of web.provider.example is not trusted/);
  assert.deepEqual(web.requests, []);

  router.write('/etc/mapce/provider.crt', readFileSync(web.certificate));
  router.configure('set mapce.main.hb46pp_ca=/etc/mapce/provider.crt');
  await router.hasAddress('192.0.0.2');
  await assertCarries(lab, line);
  assert.doesNotMatch(router.run('cat /proc/mounts; ps w'), /hosts|cmdline|qjs/);
  await until('the lifetime to end', () => web.requests.some((request) => request.includes(reply.token)), 90);
  await router.settled();

  await web.stop();
  router.run('service mapce stop; rm -r /var/run/mapce/*.findings.json; service mapce start');
  await says(router, /state: up.*last answer stays in use/s);
  await carriesAgain(lab, line);
  await router.settled();
  router.run('service mapce forget');
  assert.deepEqual([hasMapDevice(lab), router.run('ls /etc/mapce')], [false, 'provider.crt\n']);
});

test('a fixed address: the update URL is called for each prefix, with limits, and its password shows nowhere', async (t) => {
  const [line, next] = [fixed(), fixed('2001:db8:77:900::/56')];
  const { lab, router, kea, lease } = await prepare(t, line);
  const web = new WebServer(lab);
  await web.serve(' '.repeat(300_000), 'location /slow { limit_rate 100; return 200 OK; }');
  const configure = (path: string) => `set mapce.main.update_url='http://${WEB}/${path}?user=me&pass=Secret'\n`;
  router.run('uci batch; uci commit', `add_list mapce.main.rule=${line.rule}\n${configure('slow')}`);
  await router.boot();
  const processes = await until(
    'the request',
    () => /.*uclient-fetch.*/s.exec(router.run('ps w; cat /proc/[0-9]*/cmdline || :'))?.[0],
    60,
  );
  await says(router, /was told of 2001:db8:12:3400/);
  await carriesAgain(lab, line);

  await lab.relay.stop();
  await Promise.all([startFarEnd(lab, next), kea.offer({ ...lease, line: next })]);
  await router.renew();
  await says(router, /was told of 2001:db8:77:900/);
  await carriesAgain(lab, next);
  await router.renew();
  assert.deepEqual(
    web.requests.map((request) => request.split(' ')[1]),
    Array(2).fill(`http://${WEB}/slow?user=me&pass=Secret`),
  );

  router.configure(configure('config'));
  await says(router, /not told .* is too large/);
  const shown = router.run(
    'logread; ubus call mapce status; mapce doctor --report || :; find /var/run/mapce /etc/config -type f -perm -4 | xargs cat',
  );
  assert.doesNotMatch(processes + shown, /secret/i);
});
