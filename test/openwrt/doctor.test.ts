import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { Verdict } from '../lab/support/doctor';
import { DMR, type Lab, pings, SERVER, subscriber, until } from '../lab/support/lab';
import { bootLine, openLine } from './support/line';
import type { OpenWrt } from './support/openwrt';

const line = subscriber('map-t');
let lab: Lab;
let router: OpenWrt;
before(async () => ({ lab, router } = await openLine(undefined, line)));
after(() => lab.close());

function doctor(flags = '') {
  const { stdout, status } = router.attempt(`mapce doctor --json ${flags}`);
  return new Verdict(stdout, status);
}

test('a sound line passes, on the command line and over ubus', () => {
  const { checks } = doctor().isClean().says('config', 'pass');
  const outline = (all: typeof checks) => all.map(({ id, status, parent, domain }) => [id, status, parent, domain]);
  assert.deepEqual(outline(router.ubus('mapce', 'doctor').checks), outline(checks));
  doctor(`--probe ${SERVER}`).isClean().says('probe', 'pass');
});

test('whenever a change of zones takes IPv4 from the LAN, the zone is named; otherwise nothing fails', async () => {
  const sound = router.run('cat /etc/config/firewall');
  for (const [change, fault] of [
    ['delete firewall.@forwarding[0]', /the zone lan has no forwarding to the zone wan, so .* -> .*from lan to wan/],
    ['delete firewall.@zone[0].network', /lan0 is in no firewall zone/],
    [
      'set firewall.no=rule\nset firewall.no.name=Curfew\nset firewall.no.src=lan\nset firewall.no.dest=wan\nset firewall.no.proto=all\nset firewall.no.target=REJECT',
      /Curfew/,
    ],
    ['set firewall.@zone[1].masq=0\nset firewall.@defaults[0].drop_invalid=1'],
    ['delete firewall.@forwarding[0]\nset firewall.@defaults[0].forward=ACCEPT'],
  ] as const) {
    router.run('uci batch; uci commit; fw4 -q reload', `${change}\n`);
    assert.equal(pings(lab.lan), !fault, change);
    if (fault) doctor().blames('firewall', 'fail', fault);
    else doctor().isClean();
    router.write('/etc/config/firewall', sound);
  }
  router.run('fw4 -q reload');
});

test("fw4's forwards are checked once each, under their names", async () => {
  const forward = (name: string, port: number) =>
    Object.entries({ name, src: 'wan', dest: 'lan', src_dport: port, dest_ip: '192.168.1.2', proto: 'tcp' })
      .map(([option, value]) => `set firewall.${name}.${option}=${value}`)
      .join('\n');
  router.configure(
    `set firewall.web=redirect\n${forward('web', 443)}\nset firewall.ssh=redirect\n${forward('ssh', 1232)}`,
  );
  await until('the reservation', () => router.status().pool?.reserved.length > 0);
  doctor().says('forwards', 'warn', /^the forward "web" has 443 outside the port set -> /);
});

test('the probe finds the offset that a wrong override hides, and names the option', async () => {
  lab.isp.run(`nft 'table ip strict { chain ports { type filter hook prerouting priority 0
    ip saddr ${line.ipv4} icmp type echo-request icmp id & 0x3fc != ${52 << 2} drop; }; }'`);
  router.configure('set mapce.main.offset=4');
  await until('the override', () => router.status().psid_offset === 4);
  doctor(`--probe ${SERVER}`).says(
    'probe',
    'fail',
    /-> in \/etc\/config\/mapce, set the option offset to 6, then run "reload_config"/,
  );
  assert.deepEqual([router.status().state, router.status().psid_offset], ['up', 4]);
});

test('a flawed option is named', async () => {
  router.configure('set mapce.main.mtu=large');
  await until('the error', () => router.ubus('mapce', 'status').errors.length > 0);
  doctor().says('config', 'fail', /option mtu/);
});

test("an exit in odhcp6c's script is named", async () => {
  router.configure('delete mapce.main.mtu\ndelete mapce.main.offset');
  await until('the sound options', () => router.status().psid_offset === 6);
  const script = router.run('cat /etc/odhcp6c.user');
  router.write('/etc/odhcp6c.user', `${script}exit 0\n`);
  doctor().says('config', 'warn', /"exit" in \/etc\/odhcp6c.user .* -> write "return"/);
  router.write('/etc/odhcp6c.user', script);
});

test('an exit that has kept every lease from mapce is a failure', async (t) => {
  const deaf = (await bootLine(t, line, {}, (each) => each.write('/etc/odhcp6c.user', 'exit 0\n'))).router;
  await until('the lease', () => deaf.interface('wan6')?.up, 60);
  await deaf.settled();
  const { stdout, status } = deaf.attempt('mapce doctor --json');
  new Verdict(stdout, status).says('lease', 'fail', /"exit" in \/etc\/odhcp6c.user .* -> write "return"/);
});

test('a proto map interface in no zone fails, and its remedies name its own section', async () => {
  const rule = { maptype: 'map-t', ipaddr: '192.0.2.0', ip4prefixlen: 24, ip6prefix: '2001:db8::', ip6prefixlen: 40 };
  const options = Object.entries({ proto: 'map', ...rule, peeraddr: DMR, tunlink: 'wan6' });
  router.configure(
    `set network.own=interface\n${options.map(([key, value]) => `set network.own.${key}=${value}`).join('\n')}`,
  );
  await router.hasAddress(line.ipv4, 'own');
  assert.ok(!pings(lab.lan));
  doctor().says(
    'firewall',
    'fail',
    /the interface own is in no firewall zone.* -> .*add own to the networks of the zone wan/,
  );
  router.configure('add_list firewall.@zone[1].network=own');
  await until('IPv4', () => pings(lab.lan));
  await router.settled();
  router.run(
    `nft 'table ip own { chain wan { type nat hook prerouting priority 0; tcp dport 2256 dnat to 192.168.1.2; }; }'`,
  );
  doctor()
    .says('firewall', 'pass')
    .says('forwards', 'warn', /in the interface own in \/etc\/config\/network, set the option reserve to 1232,2256/);
});
