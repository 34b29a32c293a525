import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { type Lab, pings, SERVER, subscriber, until } from '../lab/support/lab';
import { assertCarries } from './support/checks';
import { changeFirewall, forward, section } from './support/firewall';
import { openLine } from './support/line';
import type { OpenWrt } from './support/openwrt';

const line = subscriber('map-e');
let lab: Lab;
let router: OpenWrt;
before(async () => {
  ({ lab, router } = await openLine(undefined, line));
  await Promise.all([lab.lan.probe.serveWhoami(), lab.ce.probe.serveWhoami(2256), lab.ce.probe.serveWhoami(2257)]);
});
after(() => lab.close());

const fromOutside = (protocol, port: number, wait?: number) =>
  lab.server.probe.whoami(protocol, { host: line.ipv4, port, wait });

const configure = (commands: string) => changeFirewall(router, commands);

test('the stock firewall causes no warning', () => {
  assert.deepEqual(router.status().warnings, []);
});

test('a port forward inside the set is reserved, and works from outside and from the LAN', async () => {
  await configure(forward('game', 1232));
  assert.deepEqual(router.status().pool.reserved, [[1232, 1232]]);
  for (const protocol of ['tcp', 'udp'] as const) {
    assert.equal((await fromOutside(protocol, 1232))?.address, SERVER);
    assert.ok(await lab.lan.probe.whoami(protocol, { host: line.ipv4, port: 1232, localAddress: '192.168.1.3' }));
  }
  const ports = (await lab.lan.probe.flows(300)).map(({ port }) => port);
  assert.ok(ports.length > 240 && !ports.includes(1232), `${ports.length} flows`);
  router.run('conntrack -F 2>&1');
});

test("an open port of the router is reserved, and the zone's input policy holds for the others", async () => {
  const rule = section('vpn', 'rule', { src: 'wan', dest_port: 2256, target: 'ACCEPT' });
  router.run('uci batch; uci commit; service firewall restart', `${rule}\nset mapce.main.reserve=2257\n`);
  assert.deepEqual(router.status().pool.reserved.at(-1), [2256, 2257]);
  for (const protocol of ['tcp', 'udp']) {
    assert.equal((await fromOutside(protocol, 2256))?.address, SERVER);
    assert.equal(await fromOutside(protocol, 2257, 500), undefined);
  }
  router.run(`uci set firewall.@zone[1].input=ACCEPT; fw4 reload`);
  assert.ok(await fromOutside('tcp', 2257));
  router.run('uci revert firewall; fw4 reload');
});

test('without a forwarding from the LAN zone, nothing is forwarded', async () => {
  router.run('uci set firewall.@forwarding[0].enabled=0; fw4 reload 2>&1');
  assert.deepEqual([pings(lab.lan), pings(lab.ce)], [false, true]);
  router.run('uci revert firewall; fw4 reload');
});

test('a forward outside the set gets one warning, with ports that work', async () => {
  await configure(forward('web', 443));
  await router.renew();
  const warnings = router.log().filter((message) => message.includes('"web"'));
  assert.deepEqual(warnings, [
    `wan6_map: the forward "web" (443) is outside this line's port set; use ports such as 63697-63699,64720`,
  ]);
  const [port] = warnings[0].match(/\d+$/);
  await configure(`set firewall.web.src_dport=${port}`);
  assert.deepEqual(router.status().warnings, []);
  assert.ok(await fromOutside('tcp', Number(port)));
});

test('a forward of nearly all ports does not starve NAT', async () => {
  await configure(forward('dmz', '1024-65535'));
  await until('a warning', () => /"dmz" \(1024-65535\) is not reserved/.test(router.status().warnings[0]));
  await assertCarries(lab, line);
});

test('names from the firewall stay text', async () => {
  await configure(`${forward('odd', 80)}\nset firewall.odd.name='$(touch /tmp/run-me); } flush ruleset'`);
  assert.match(router.status().warnings.join(), /\$\(touch \/tmp\/run-me\)/);
  assert.equal(router.attempt('ls /tmp/run-me').status, 1);
  await assertCarries(lab, line);
});
