import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { LAN_HOST, type Lab, ROUTER, subscriber } from '../lab/support/lab';
import { openLine } from './support/line';
import type { OpenWrt } from './support/openwrt';

const line = subscriber('map-t');
let lab: Lab;
let router: OpenWrt;
before(async () => ({ lab, router } = await openLine(undefined, line)));
after(() => lab.close());

test('status has what the command prints, and the interface', () => {
  const { interface: network, uplink, zone, ipv4, lease, counters } = router.status();
  assert.deepEqual([network, uplink, zone, ipv4, lease.prefix], ['wan6_map', 'wan6', 'wan', line.ipv4, line.prefix]);
  assert.ok(lease.expires_in > 3500 && counters.drops);
  // The odhcp6c of 24.10 does not tell its scripts T1.
  if (router.run('cat /etc/openwrt_release').includes("RELEASE='24.10")) assert.equal(lease.renews_in, undefined);
  else assert.ok(lease.renews_in > 1700);
});

test('ports has the set, the reservations, and use by port and by host', async () => {
  router.run('uci set mapce.main.reserve=1232; uci commit');
  assert.deepEqual(router.ubus('mapce', 'reload'), { errors: [] });
  const seen = await lab.lan.probe.flows(5);
  const [{ port_count, port_ranges, pool, ports, hosts, suggested }] = router.ubus('mapce', 'ports').domains;
  assert.deepEqual([port_count, port_ranges[0], pool.reserved], [252, [1232, 1235], [[1232, 1232]]]);
  assert.deepEqual(new Set(ports.map(({ port }) => port)), new Set(seen.map(({ port }) => port)));
  assert.deepEqual(hosts, [{ address: LAN_HOST, flows: 5, ports: 5 }]);
  assert.ok(suggested.flat().every(line.owns));
});

test('calc previews settings and rules, and changes nothing', () => {
  const calc = (message: object) => router.ubus('mapce', 'calc', message);
  assert.equal(calc({}).ipv6, line.ipv6);
  assert.equal(calc({ offset: 4, legacy: true }).port_count, 240);
  assert.equal(calc({ rule: [subscriber('map-e').rule] }).mode, 'map-e');
  assert.equal(calc({ prefix: '2001:db8:13:700::/56', rule: line.rule }).ipv4, '192.0.2.19');
  assert.equal(calc({ prefix: '2001:db9::/56' }).problem.code, 'no-matching-rule');
  assert.deepEqual(Object.keys(calc({ offset: 17, mtu: 'x', legacy: '1' }).errors), ['offset', 'mtu']);
  router.write('/etc/mapce/new.txt', subscriber('lw4o6').rule);
  assert.equal(calc({ rules: '/etc/mapce/new.txt' }).mode, 'lw4o6');
  for (const rules of ['/etc/hosts', '/etc/mapce/../hosts'])
    assert.match(calc({ rules }).error, /only a saved rule file/);
  assert.deepEqual([router.status().mode, router.status().port_count], ['map-t', 252]);
});

test('a user who may only read cannot reload or change the configuration', async () => {
  const login = (name: string, rights: string) =>
    `config login\n\toption username ${name}\n\toption password '$p$root'\n${rights}`;
  router.write('/tmp/logins', login('reader', '\tlist read mapce\n') + login('writer', '\tlist write mapce\n'));
  router.run('cat /tmp/logins >>/etc/config/rpcd');
  await router.serveLuci();
  const call = (...params: unknown[]) => {
    const request = JSON.stringify({ jsonrpc: '2.0', id: 1, method: 'call', params });
    return JSON.parse(lab.lan.run(['curl', '-s', '-d', request, `http://${ROUTER}/ubus`]));
  };
  const allowed = (username: string) => {
    const session = call('0'.repeat(32), 'session', 'login', { username, password: '' }).result[1].ubus_rpc_session;
    const methods = ['status', 'calc', 'ports', 'reload'].filter((method) => {
      const [status, reply] = call(session, 'mapce', method, {}).result ?? [];
      return status === 0 && !reply.error;
    });
    // Without arguments it answers with an error, if it may be called at all.
    if (call(session, 'mapce', 'add_forward', {}).result?.[0] === 0) methods.push('add_forward');
    const writes = router.ubus('session', 'access', {
      ubus_rpc_session: session,
      scope: 'uci',
      object: 'mapce',
      function: 'write',
    });
    return [...methods, ...(writes.access ? ['uci'] : [])];
  };
  assert.deepEqual(allowed('reader'), ['status', 'calc', 'ports']);
  assert.deepEqual(allowed('writer'), ['status', 'calc', 'ports', 'reload', 'uci']);
});
