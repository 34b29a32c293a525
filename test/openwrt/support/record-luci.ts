/** `make luci-replies`: takes a real router through each state of the page, and records what ubus says in it. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { BR, DMR, LAN_HOST, pings, ROOT, SECOND_LAN_HOST, SERVER, subscriber, until } from '../../lab/support/lab';
import { LONG_LEASE, openLine } from './line';
import { Clients, runsWith, switchOn } from './upnp';

const RULE = `type=map-e,ipv6prefix=2001:db8::/40,ipv4prefix=192.0.2.0/24,ealen=16,br=${BR}`;

/** Each is a section of /etc/config/mapce. */
const SETTINGS = {
  lw4o6: [`rule ${subscriber('lw4o6').rule}`],
  legacy: ['legacy 1', `rule type=map-e,ipv6prefix=2001:db8::/31,ipv4prefix=198.18.0.0/15,ealen=25,br=${BR}`],
  'large set': [`rule type=map-t,ipv6prefix=2001:db8::/40,ipv4prefix=192.0.2.0/24,ealen=11,offset=0,dmr=${DMR}`],
  'whole address': [`rule ${RULE.replace('ealen=16', 'ealen=8')}`],
  'switched off': ['enabled 0'],
};

const forward = (name: string, ports: string) =>
  Object.entries({ name, src: 'wan', src_dport: ports, dest: 'lan', dest_ip: LAN_HOST }).reduce(
    (commands, [key, value]) => `${commands}\nset firewall.${name}.${key}=${value}`,
    `set firewall.${name}=redirect`,
  );

const stockSection = (name: string, rule: string, metric: number) =>
  [`=interface`, '.proto=map', '.tunlink=wan6', `.rule=${rule}`, `.metric=${metric}`]
    .map((rest) => `set network.${name}${rest}`)
    .join('\n');

test('record the replies', async (t) => {
  const line = subscriber('map-e');
  const { lab, router, kea } = await openLine(t, line);
  const records: object[] = [];
  const record = async (state: string, more = {}) => {
    await router.settled();
    const replies = ['status', 'ports', 'doctor'].map((method) => [method, router.ubus('mapce', method)]);
    records.push({ state, ...Object.fromEntries(replies), ...more });
  };
  const configure = (...options: string[]) => {
    router.write('/etc/config/mapce', `config line main\n${options.map((option) => `option ${option}\n`).join('')}`);
    router.ubus('mapce', 'reload');
  };
  const changeFirewall = (commands: string) => router.run('uci batch; uci commit; fw4 -q reload', `${commands}\n`);
  const offer = async (changes: object) => {
    await kea.offer({ line, times: LONG_LEASE, ...changes });
    await router.renew();
  };

  changeFirewall(forward('NAS', '2256-2259'));
  await router.settled();
  await lab.lan.probe.flows(30);
  pings(lab.lan, SERVER, '-I', SECOND_LAN_HOST);
  const previews = [{}, { offset: '4' }, { offset: '12' }].map((options) => router.ubus('mapce', 'calc', options));
  await record('up', { calc: previews });

  changeFirewall(forward('Web', '443'));
  await record('forward outside');
  changeFirewall('delete firewall.Web\ndelete firewall.NAS');
  await router.settled();

  lab.ce.run('ip link add wg0 type veth peer name wg0-peer; ip link set wg0-peer up; ip link set wg0 up');
  lab.ce.run('ip route add 0.0.0.0/1 dev wg0; ip route add 128.0.0.0/1 dev wg0');
  changeFirewall('add_list firewall.@zone[1].device=wg0');
  await record('behind a VPN');
  changeFirewall('del_list firewall.@zone[1].device=wg0');
  lab.ce.run('ip link delete wg0');

  switchOn(router);
  router.run('service miniupnpd start');
  await runsWith(router, /#mapce/);
  const clients = new Clients(lab);
  clients.map('udp', 3074, 64720, '-a', 'Game console');
  clients.natPmp('tcp', 51413);
  await record('UPnP');
  router.run('uci set upnpd.config.enabled=0; uci commit; service miniupnpd stop; service mapce reload');

  await lab.lan.probe.flows(260);
  pings(lab.server, line.ipv4, '-W1');
  await record('exhausted');
  router.run('conntrack -F 2>/dev/null; nft delete table ip mapce-wan6_map');
  await record('degraded');
  configure('mtu 99');
  await record('flawed configuration');

  for (const [state, options] of Object.entries(SETTINGS)) {
    configure(...options);
    await record(state);
  }

  configure(`rule ${RULE.replace(BR, '2001:db8:ffff::dead')}`);
  await router.settled();
  await lab.lan.probe.flows(30);
  await record('nothing returns');

  configure();
  await router.settled();
  router.run('conntrack -F 2>/dev/null');
  pings(lab.lan);
  await offer({ eaLength: 18 });
  await record('bad rule, earlier one kept');
  await offer({ modes: [] });
  await record('no options');
  configure(`rule ${RULE.replace('2001:db8::', '3fff::')}`);
  await record('no matching rule');
  configure();
  await offer({ eaLength: 18 });
  await record('bad rule');

  await offer({});
  router.configure(
    `${stockSection('wan', RULE, 1)}\n${stockSection('backup', RULE.replace('ealen=16', 'ealen=18'), 2)}`,
  );
  await until('both interfaces', () => router.interface('wan')?.up && router.interface('backup')?.errors);
  await record('several');

  router.configure('delete network.wan\ndelete network.backup');
  router.run('ifdown wan6');
  await until('the lease to end', () => router.status()?.problem?.code === 'no-lease');
  await record('no lease');

  writeFileSync(join(ROOT, 'test/luci/replies.jsonl'), records.map((each) => `${JSON.stringify(each)}\n`).join(''));
});
