/** What the owner writes in /etc/config/firewall means what it means on native IPv4. */
import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import {
  LAN_HOST,
  type Lab,
  ROUTER,
  SECOND_LAN_HOST,
  SECOND_SERVER,
  SERVER,
  subscriber,
  until,
  wholeAddress,
} from '../lab/support/lab';
import { Machine } from '../lab/support/machine';
import { changeFirewall, forward, section } from './support/firewall';
import { openLine } from './support/line';
import type { OpenWrt } from './support/openwrt';

const line = subscriber('map-t');
const PROTOCOLS = ['udp', 'tcp'] as const;
let lab: Lab;
let router: OpenWrt;
let guest: Machine;

/** Replaces the sections of the test before, and forgets its flows. */
async function use(...sections: string[]) {
  const earlier = router.run('uci show firewall').match(/^firewall\.[^.]+(?==(redirect|nat)$)/gm) ?? [];
  await changeFirewall(router, ...earlier.reverse().map((name) => `delete ${name}`), ...sections);
  router.run('conntrack -F 2>&1');
}

const publicPort = async (protocol, target: object) => (await lab.lan.probe.whoami(protocol, target))?.port;
const reaches = (from: Machine, port: number, wait?: number) =>
  from.probe.whoami('udp', { host: line.ipv4, port, wait, ...(from === lab.lan && { localAddress: SECOND_LAN_HOST }) });
const nat = (name: string, options: object) =>
  section(name, 'nat', { src: 'wan', proto: 'udp', target: 'SNAT', snat_ip: line.ipv4, ...options });

describe('on a shared address', () => {
  before(async () => {
    ({ lab, router } = await openLine(undefined, line));
    await lab.lan.probe.serveWhoami();
    guest = lab.add(Machine, 'guest');
    lab.ce.run(`ip link add guest0 type veth peer name eth0 netns ${guest.namespace}`);
    guest.run('ip address add 192.168.2.2/24 dev eth0; ip link set eth0 up; ip route add default via 192.168.2.1');
    const network = ['=interface', '.device=guest0', '.proto=static', '.ipaddr=192.168.2.1/24'];
    router.configure(
      [
        ...network.map((rest) => `set network.guest${rest}`),
        section('guest', 'zone', { network: 'guest', input: 'REJECT', output: 'ACCEPT', forward: 'REJECT' }),
        'set firewall.out=forwarding\nset firewall.out.src=guest\nset firewall.out.dest=wan',
      ].join('\n'),
    );
    await until('the guest network', () => guest.probe.whoami('udp', { wait: 300 }), 60);
    await router.settled();
  });
  after(() => lab.close());

  test('what a host sends from a forwarded port leaves from the public one', async () => {
    await use(
      forward('same', 2256, {}),
      forward('console', 2257, { dest_port: 3074 }),
      forward('range', '3280-3283', { proto: 'udp' }),
    );
    for (const protocol of PROTOCOLS) {
      assert.equal(await publicPort(protocol, { localPort: 2256 }), 2256);
      assert.equal(await publicPort(protocol, { localPort: 3074 }), 2257);
    }
    assert.equal(await publicPort('udp', { localPort: 3074, host: SECOND_SERVER }), 2257);
    assert.equal(await publicPort('udp', { localPort: 3282 }), 3282);
    const others = [
      await publicPort('tcp', { localPort: 3282 }),
      await publicPort('udp', { localPort: 3074, localAddress: SECOND_LAN_HOST }),
    ];
    assert.ok(others.every((port) => line.owns(port) && ![2256, 2257, 3282].includes(port)));
  });

  test("so does what the router sends from its own port behind a forward, and a pass ends no one's flow", async () => {
    await use(section('vpn', 'redirect', { src: 'wan', src_dport: 2258, dest_port: 51820, proto: 'udp' }));
    assert.equal((await lab.ce.probe.whoami('udp', { localPort: 51820 }))?.port, 2258);
    router.run('uci set mapce.main.reserve=1235; service mapce reload; uci revert mapce; service mapce reload');
    assert.match(router.run('conntrack -L -p udp 2>&1'), /sport=51820 .* dport=2258/);
  });

  test("the owner's NAT rules hold where they name ports of the set, in their order", async () => {
    await use(
      section('exempt', 'nat', { src: 'wan', proto: 'udp', dest_ip: SECOND_SERVER, target: 'MASQUERADE' }),
      nat('never', { src_port: 5060, snat_port: 4307, stop_date: '2001-01-01' }),
      nat('phone', { src_ip: LAN_HOST, src_port: 5060, snat_port: 4304 }),
      nat('named', { src: '*', src_ip: `!${LAN_HOST}`, src_port: 5060, snat_ip: 'wan6_map', snat_port: '4305-4306' }),
      section('older', 'redirect', {
        ...{ src: 'lan', dest: 'wan', proto: 'tcp', src_port: 5061, target: 'SNAT' },
        ...{ src_dip: line.ipv4, src_dport: 5328 },
      }),
    );
    assert.equal(await publicPort('udp', { localPort: 5060 }), 4304);
    assert.ok([4305, 4306].includes(await publicPort('udp', { localPort: 5060, localAddress: SECOND_LAN_HOST })));
    assert.equal(await publicPort('tcp', { localPort: 5061 }), 5328);
    const exempt = await publicPort('udp', { localPort: 5060, host: SECOND_SERVER });
    assert.ok(line.owns(exempt) && (exempt < 4304 || exempt > 4307), `${exempt}`);
    assert.deepEqual(router.status().warnings, []);
    assert.deepEqual(
      router.ubus('mapce', 'doctor').checks.filter(({ status }) => status === 'fail' || status === 'warn'),
      [],
    );
    router.run('service firewall stop; service firewall start; conntrack -F 2>&1');
    assert.equal(await publicPort('udp', { localPort: 5060 }), 4304);
  });

  test('a NAT rule that names other ports is named, and nothing leaves from outside the set', async () => {
    await use(nat('phone', { src_port: 5060, snat_port: 5060 }), nat('wide', { snat_port: '4304-4400' }));
    for (const localPort of [5060, 5070]) assert.ok(line.owns(await publicPort('udp', { localPort })));
    const [phone, wide] = router.status().warnings;
    assert.match(phone, /^the NAT rule "phone" \(5060\) names ports outside .*; use ports such as 64720-64723$/);
    assert.match(wide, /^the NAT rule "wide"/);
    assert.ok(lab.sources().every(({ port }) => line.owns(port)));
    assert.doesNotMatch(router.run('nft list tables'), /mapce_fw4/);
  });

  test('reflection follows reflection, reflection_zone and reflection_src', async () => {
    await use(
      forward('plain', 2256),
      forward('off', 2257, { dest_port: 9000, reflection: 0 }),
      forward('guests', 2258, { dest_port: 9000, reflection_zone: 'guest' }),
    );
    assert.equal((await reaches(lab.lan, 2256))?.address, ROUTER);
    assert.ok(await reaches(guest, 2258));
    const refused = [reaches(guest, 2256, 700), reaches(lab.lan, 2257, 700), reaches(lab.lan, 2258, 700)];
    assert.deepEqual(await Promise.all(refused), [undefined, undefined, undefined]);
    for (const port of [2256, 2257, 2258]) assert.equal((await reaches(lab.server, port))?.address, SERVER);

    await use(forward('external', 2256, { dest_port: 9000, reflection_src: 'external' }));
    assert.equal((await reaches(lab.lan, 2256))?.address, line.ipv4);
  });

  test('a host with a policy route keeps reflection', async (t) => {
    await use(forward('plain', 2256));
    lab.ce.run(`ip route add blackhole default table 77; ip route add 192.168.1.0/24 dev lan0 table 77
      ip rule add from ${SECOND_LAN_HOST} lookup 77`);
    t.after(() => lab.ce.run(`ip rule delete from ${SECOND_LAN_HOST}`));
    assert.ok(await reaches(lab.lan, 2256));
  });

  test('add_forward makes a forward that works at once, and changes nothing on bad input', async () => {
    await use(forward('game', 2256));
    const add = (more: object) =>
      router.ubus('mapce', 'add_forward', { port: '2257', host: LAN_HOST, host_port: '9000', ...more });
    const before = router.run('cat /etc/config/firewall');
    for (const [more, cause] of [
      [{ port: '443' }, /^port 443 is outside this line's port set; use one such as \d+/],
      [{ port: '2256' }, /taken by the forward "game"/],
      [{ port: '' }, /public port must be a whole number/],
      [{ host_port: '70000' }, /device's port must be/],
      [{ host: 'console' }, /device's address: "console"/],
      [{ host: '10.9.9.9' }, /none of this router's own networks/],
      [{ host: line.ipv4 }, /none of this router's own networks/],
      [{ protocol: 'gre' }, /not a protocol/],
      [{ name: 'a"\n' + 'b' }, /cannot name a forward/],
      [{ line: 'other' }, /"other" has no IPv4 address/],
    ] as const) {
      assert.match(add(more).error, cause);
    }
    router.run('uci set firewall.game.enabled=0');
    assert.match(add({}).error, /unsaved changes/);
    router.run('uci revert firewall');
    assert.equal(router.run('cat /etc/config/firewall'), before);

    const name = `Tom's $(x) ${'ゲ'.repeat(21)}`;
    const { section: added } = add({ name, port: '２２５７' });
    assert.equal(router.run(`uci get firewall.@redirect[-1].name`).trim(), name, added);
    for (const from of [lab.server, lab.lan]) assert.ok(await reaches(from, 2257));
  });
});

test("on a whole address, the owner's NAT rules and reflection hold too", async (t) => {
  const whole = wholeAddress('map-e');
  ({ lab, router } = await openLine(t, whole, { eaLength: 8 }));
  await lab.lan.probe.serveWhoami();
  await use(
    forward('web', 443),
    forward('off', 444, { dest_port: 9000, reflection: 0 }),
    forward('console', 2257, { dest_port: 3074 }),
    nat('phone', { src_port: 5060, snat_port: 5070 }),
  );
  assert.equal((await reaches(lab.lan, 443))?.address, ROUTER);
  assert.equal(await reaches(lab.lan, 444, 700), undefined);
  assert.equal((await reaches(lab.server, 444))?.address, SERVER);
  assert.equal(await publicPort('udp', { localPort: 3074 }), 2257);
  assert.equal(await publicPort('udp', { localPort: 5060 }), 5070);
});
