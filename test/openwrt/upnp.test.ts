/** OpenWrt's miniupnpd with its stock configuration, which nobody edits but to switch it on. */
import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import type { Kea } from '../lab/support/kea';
import { LAN_HOST, type Lab, SECOND_LAN_HOST, SERVER, subscriber, until, wholeAddress } from '../lab/support/lab';
import { ignoresRewrite } from '../lab/support/rewrites';
import { assertCarries, moveRelay } from './support/checks';
import { changeFirewall, forward } from './support/firewall';
import { LONG_LEASE, openLine, prepareLine } from './support/line';
import { MANAGERS, type OpenWrt } from './support/openwrt';
import { Clients, generatedFile, runsWith, switchOn } from './support/upnp';

const SHARE = [61648, 62672, 63696, 64720].map((low) => [low, low + 3]);
const CANNOT_PROVIDE_EXTERNAL = 11;
const NOT_AUTHORIZED = 2;
const NO_PROBES = ignoresRewrite('ip protocol set 17');

let line = subscriber('map-t');
let lab: Lab;
let router: OpenWrt;
let kea: Kea;
let clients: Clients;
let ownersFile: string;

before(async () => {
  ({ lab, router, kea } = await prepareLine(undefined, line));
  clients = new Clients(lab);
  await router.boot();
  router.install();
  await router.hasAddress(line.ipv4);
});
after(() => lab.close());

const upnp = () => router.ubus('mapce', 'ports').domains[0].upnp;
const check = () => router.ubus('mapce', 'doctor').checks.find(({ id }) => id === 'upnp');
const inShare = (port: number) => upnp().share.some(([low, high]) => low <= port && port <= high);
const publicPort = async (protocol, localPort: number) => (await lab.lan.probe.whoami(protocol, { localPort }))?.port;

/** The host sends first, so that no packet from outside can have taught the router the way. */
async function assertBothWays(protocol: 'tcp' | 'udp', hostPort: number, port: number | undefined) {
  assert.ok(port && line.owns(port), `port ${port}`);
  // Such a kernel learns the way at mapce's next run.
  if (NO_PROBES) router.run('service mapce reload');
  assert.equal(await publicPort(protocol, hostPort), port);
  await lab.lan.probe.serveWhoami(hostPort);
  assert.equal((await lab.server.probe.whoami(protocol, { host: line.ipv4, port }))?.address, SERVER);
}

async function reconfigure(commands: string, expected: RegExp) {
  router.run('uci batch; uci commit; service miniupnpd restart; service mapce reload', `${commands}\n`);
  await runsWith(router, expected);
}

test('while miniupnpd is off, nothing is set aside', () => {
  assert.deepEqual([router.status().pool.reserved, upnp(), check()], [[], undefined, undefined]);
});

test('switching it on is enough: it gets a share, its file stays, and no process of mapce does', async () => {
  switchOn(router);
  router.run('service miniupnpd enable; service miniupnpd restart');
  ownersFile = router.run('cat /etc/config/upnpd');
  await runsWith(router, /^deny 0-61647 /m);
  assert.deepEqual([upnp(), router.status().pool.reserved], [{ share: SHARE, running: true, mappings: [] }, SHARE]);
  assert.equal(check().status, 'pass');
  assert.match(clients.discover(), /desc: http:\/\/192\.168\.1\.1:5000\/rootDesc\.xml/);
  assert.equal(router.run('cat /etc/config/upnpd; uci changes'), ownersFile);
  assert.doesNotMatch(router.run('ps w'), /mapce|nft/);
});

test('a port outside the share is refused', () => {
  for (const port of [3074, 2256]) {
    assert.match(clients.upnpc('-a', LAN_HOST, 3074, port, 'udp'), /failed with code 606/);
    assert.equal(clients.pcp('udp', 3074, port, { exactly: true }).result, CANNOT_PROVIDE_EXTERNAL);
  }
  assert.deepEqual(upnp().mappings, []);
});

test('a mapping works both ways, in UPnP, NAT-PMP and PCP', async () => {
  await assertBothWays('udp', 3074, clients.map('udp', 3074, 64720));
  await assertBothWays('tcp', 3075, clients.map('tcp', 3075, 64720));
  await assertBothWays('udp', 64721, clients.map('udp', 64721, 64721));
  await assertBothWays('udp', 3076, clients.map('udp', 3076, 3076, '-n'));
  await assertBothWays('udp', 3077, clients.natPmp('udp', 3077));
  await assertBothWays('tcp', 3078, clients.natPmp('tcp', 3078, 3078));
  const { result, port, address } = clients.pcp('udp', 3079);
  assert.deepEqual([result, address], [0, line.ipv4]);
  await assertBothWays('udp', 3079, port);
  assert.ok(await lab.lan.probe.whoami('udp', { host: line.ipv4, port, localAddress: SECOND_LAN_HOST }));
  assert.ok(Object.values(router.status().counters.drops).every((packets) => packets === 0));
});

test('ubus lists the mappings, and the doctor has nothing against them', () => {
  const faults = router.ubus('mapce', 'doctor').checks.filter(({ status }) => status === 'warn' || status === 'fail');
  assert.deepEqual(faults, []);
  const { mappings } = upnp();
  const { expires_in, ...first } = mappings.find(({ host_port }) => host_port === 3074);
  assert.deepEqual(first, { protocol: 'udp', port: 64720, host: LAN_HOST, host_port: 3074, description: 'console' });
  assert.deepEqual([mappings.length, expires_in > 600], [7, true]);
});

test('a mapping that is deleted, or moved, takes its way out along', { skip: NO_PROBES }, async () => {
  for (const port of [64722, 64723]) assert.ok(clients.map('udp', 4000, port));
  clients.upnpc('-d', 64723, 'udp');
  assert.equal(await publicPort('udp', 4000), 64722);
  clients.upnpc('-d', 64722, 'udp');
  assert.ok(clients.map('udp', 4001, 64722));
  router.run('conntrack -F 2>&1');
  assert.ok(!inShare(await publicPort('udp', 4000)));
  assert.equal(await publicPort('udp', 4001), 64722);
});

test('a renewal leaves miniupnpd and the table alone', async () => {
  const state = () => router.run('pidof miniupnpd; nft -a list table ip mapce_fw4 | head -1');
  const before = state();
  await router.renew();
  assert.equal(state(), before);
});

test('mappings come back after a reload of the firewall, and a new forward takes its port from the share', async () => {
  // The test before this one leaves that mapping, where it runs.
  if (NO_PROBES) assert.ok(clients.map('udp', 4001, 64722));
  await changeFirewall(router, forward('nas', 63699));
  await runsWith(router, /^deny 63699-64719 /m);
  assert.equal(clients.map('udp', 4002, 63699), undefined);
  router.run('fw4 reload 2>&1; conntrack -F 2>&1');
  await runsWith(router, /^deny 63699-64719 /m);
  assert.equal(await publicPort('udp', 4001), 64722);
  assert.ok(await lab.server.probe.whoami('udp', { host: line.ipv4, port: 64720 }));
  await changeFirewall(router, 'delete firewall.nas');
});

test('mappings outlive a restart of the line', async () => {
  router.run('ifup wan6_map');
  await router.hasAddress(line.ipv4);
  await runsWith(router, /^deny 0-61647 /m);
  router.run('conntrack -F 2>&1');
  assert.equal(await publicPort('udp', 4001), 64722);
  assert.ok(await lab.server.probe.whoami('udp', { host: line.ipv4, port: 64720 }));
});

test("the owner's rules still hold", async () => {
  const rule = (name: string, options: object, at: number) =>
    [
      `set upnpd.${name}=perm_rule`,
      ...Object.entries(options).map(([key, value]) => `set upnpd.${name}.${key}=${value}`),
      `reorder upnpd.${name}=${at}`,
    ].join('\n');
  const special = rule('special', { action: 'allow', ext_ports: '2256-2257', int_addr: SECOND_LAN_HOST }, 1);
  const barred = rule('barred', { action: 'deny', int_addr: SECOND_LAN_HOST }, 2);
  await reconfigure(`${special}\n${barred}`, /^deny 0-2255 /m);
  const ask = () => clients.pcp('udp', 5000 + upnp().mappings.length, 0, { from: SECOND_LAN_HOST });
  assert.deepEqual([ask().port, ask().port], [2256, 2257]);
  assert.notEqual(ask().result, 0);
  assert.equal(clients.pcp('udp', 80).result, NOT_AUTHORIZED);
  assert.ok(clients.natPmp('udp', 4003));
  await reconfigure('delete upnpd.special\ndelete upnpd.barred', /^deny 0-61647 /m);
});

test("the earlier manual's recipe keeps working, and the doctor says when its block has left the set", async () => {
  const recipe = (block: string) =>
    `set mapce.main.reserve=${block}\nset upnpd.config.external_iface=wan6_map\nset upnpd.@perm_rule[0].ext_ports=${block}`;
  await reconfigure(recipe('64720-64723'), /^deny 0-64719 /m);
  assert.deepEqual([upnp().share, router.status().pool.reserved], [[SHARE[3]], [SHARE[3]]]);
  await assertBothWays('tcp', 4004, clients.natPmp('tcp', 4004));
  await reconfigure(recipe('64540-64543'), /^deny 0-65535 .*#mapce/m);
  assert.match(check().message, /refuses every request/);
  router.write('/etc/config/upnpd', ownersFile);
  await reconfigure('delete mapce.main.reserve', /^deny 0-61647 /m);
});

test('upnp_ports sizes the share, and 0 leaves miniupnpd alone', async () => {
  await reconfigure('set mapce.main.upnp_ports=2', /^deny 0-64721 /m);
  assert.deepEqual(upnp().share, [[64722, 64723]]);
  await reconfigure('set mapce.main.upnp_ports=0', /^(?![\s\S]*#mapce)/);
  assert.deepEqual([upnp(), clients.map('udp', 3074, 3074)], [undefined, 3074]);
  assert.match(check().message, /has granted 3074.*which nobody can reach/);
  await reconfigure('delete mapce.main.upnp_ports', /^deny 0-61647 /m);
});

test('the share follows a renumbering', async () => {
  line = subscriber('map-t', 19, 7);
  await Promise.all([kea.offer({ line, times: LONG_LEASE }), moveRelay(lab, line)]);
  await router.renew();
  await router.hasAddress(line.ipv4);
  await runsWith(router, /^deny 0-61467 /m);
  assert.deepEqual([upnp().mappings, clients.map('udp', 4005, 64720)], [[], undefined]);
  await assertBothWays('udp', 4005, clients.natPmp('udp', 4005));
  assert.equal(clients.pcp('tcp', 4005).address, line.ipv4);
  await assertCarries(lab, line);
});

test("the line stands in for an external_iface on its uplink, and for no other's", async () => {
  await reconfigure('set upnpd.config.external_iface=wan6', /^ext_ifname=map-wan6_map$/m);
  await assertBothWays('udp', 4006, clients.natPmp('udp', 4006));
  await reconfigure('set upnpd.config.external_iface=loopback', /^ext_ifname=lo$(?![\s\S]*#mapce)/m);
  assert.deepEqual([upnp(), router.status().pool.reserved], [undefined, []]);
  router.write('/etc/config/upnpd', ownersFile);
  await reconfigure('', /#mapce/);
});

test('a daemon that the owner has stopped stays so, and the doctor says it', async () => {
  router.run('service miniupnpd stop; service mapce reload');
  await router.settled();
  assert.deepEqual([upnp().running, check().message], [false, 'miniupnpd is on, but not running']);
  await reconfigure('', /#mapce/);
});

test('removing mapce leaves miniupnpd as it was', async () => {
  router.run(`${MANAGERS[0] === 'apk' ? 'apk del' : 'opkg remove'} mapce 2>&1`);
  await until('a file without our rules', () => /^(?![\s\S]*mapce)[\s\S]*Default deny/.test(generatedFile(router)));
  assert.equal(router.run('cat /etc/config/upnpd'), ownersFile);
  assert.equal(router.run('uci -P /var/state export upnpd'), router.run('uci export upnpd'));
  assert.doesNotMatch(router.run('nft list tables'), /mapce/);
});

for (const [what, booted, offer, expected] of [
  ['a shared address', subscriber('lw4o6'), {}, 13552],
  ['a whole address', wholeAddress('map-e'), { eaLength: 8 }, 3074],
] as const) {
  test(`a router that boots with miniupnpd on serves it ${what}`, async (t) => {
    lab.close();
    line = booted;
    ({ lab, router } = await openLine(t, line, offer, (fresh) => {
      switchOn(fresh);
      fresh.run('service miniupnpd enable');
    }));
    await runsWith(router, /^ext_ifname=map-wan6_map$/m);
    assert.equal(new Clients(lab).natPmp('udp', 3074), expected);
    await assertBothWays('udp', 3074, expected);
    assert.deepEqual([check().status, upnp().mappings.length], ['pass', 1]);
  });
}
