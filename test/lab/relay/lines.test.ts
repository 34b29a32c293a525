/** Real hosts behind CEs, through the relay: behind mapce's own CE, and behind tayga and socat. */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertCarries, assertFrom } from '../support/checks';
import { BR, DMR, LAN_HOST, Lab, MODES, pings, SERVER, subscriber, until } from '../support/lab';
import { addHomes, addRelay, allowXdp, routeToRelay } from './support/network';

async function openProvider(t) {
  const lab = new Lab(t);
  const relay = addRelay(lab);
  routeToRelay(lab);
  await lab.serve();
  return { lab, relay };
}

for (const mode of MODES) {
  test(`${mode}: two homes share an address behind the relay`, async (t) => {
    const { lab, relay } = await openProvider(t);
    const lines = [subscriber(mode), subscriber(mode, 18, 53)];
    const source = lines.flatMap(({ rule }) => ['--rule', rule]);
    const [first, second] = addHomes(lab, lines);
    const port = mode === 'lw4o6' ? 53 << 8 : 1024 + (53 << 2);
    second.ce.up(
      second.line,
      ...['tcp', 'udp'].flatMap((protocol) => ['--forward', `${protocol}:${port}:${LAN_HOST}:7`]),
    );
    await second.lan.probe.serveEcho();
    // Merged packets and partial checksums then reach the relay from both sides.
    for (const { ce } of [first, second]) ce.run('ethtool -K wan0 tx on');

    for (const hook of ['tc', 'XDP']) {
      await t.test(hook, async () => {
        if (hook === 'XDP') allowXdp(lab, relay);
        relay.relay(...source);
        assert.equal(relay.status().xdp, hook === 'XDP');
        for (const { lan, line } of [first, second]) await assertCarries(lan, line);
        const { lan } = first;
        for (const target of [{}, { host: second.line.ipv4, port }]) {
          assert.ok(await lan.probe.echo('tcp', 2_000_000, target), 'a TCP stream');
          assert.ok(await lan.probe.echo('udp', 20_000, target), 'a datagram in fragments');
        }
        assert.match(lan.attempt(`echo | socat -t5 - UDP4:${SERVER}:1`).stderr, /refused/);
        assert.match(lan.run(`traceroute -n -q1 -w3 -N1 ${SERVER}`), new RegExp(` ${relay.ipv4} [^]* ${SERVER} `));
        assert.ok(pings(lan, relay.ipv4), 'the relay itself answers');
        assert.deepEqual(
          Object.entries(relay.status().counters.drops).filter(([name, count]) => count && name !== 'ttl_expired'),
          [],
        );
      });
    }

    await t.test('a server that sends merged packets learns a lower MTU', async () => {
      lab.isp.run(`ip link set ${relay.access} xdpdrv off; ip link set ${relay.uplink} xdpdrv off`);
      relay.relay(...source, '--mtu', '1300');
      assert.ok(await first.lan.probe.echo('tcp', 500_000));
      assert.match(lab.server.run(`ip route get ${first.line.ipv4}`), /mtu 1300/);
    });
  });
}

test('CEs that others wrote: tayga translates and socat tunnels, side by side', async (t) => {
  const { lab, relay } = await openProvider(t);
  const [translated, tunnelled] = [subscriber('map-t'), subscriber('lw4o6', 200, 9)];
  const rule = 'type=map-t,ipv6prefix=2001:db8::/41,ipv4prefix=192.0.2.0/25,ealen=15';
  relay.relay('--rule', `${rule},dmr=${DMR}`, '--rule', tunnelled.rule);
  const homes = [lab, lab.addHome('ce1')];
  const config = lab.write(
    'tayga.conf',
    `tun-device out\nipv4-addr 192.168.255.1\nprefix ${DMR}\nmap ${translated.ipv4} ${translated.ipv6}\n`,
  );
  homes[0].ce.run(`tayga -c ${config} --mktun; ip link set out up; ip route add ${translated.ipv6} dev out`);
  homes[0].ce.start(['tayga', '-c', config, '--nodetach']);
  homes[1].ce.run(`ip address add ${tunnelled.ipv6}/128 dev lo; ip tuntap add out mode tun
    sysctl -qw net.ipv6.conf.out.disable_ipv6=1; ip link set out up`);
  homes[1].ce.start([
    'socat',
    '-b',
    '65535',
    'TUN,tun-name=out,iff-no-pi',
    `IP6-DATAGRAM:[${BR}]:4,bind=[${tunnelled.ipv6}]`,
  ]);
  // Both read raw packets, so their checksums must be complete, as they are on a wire.
  relay.run('ethtool -K access0 tx off');

  for (const [index, line] of [translated, tunnelled].entries()) {
    const { ce, lan } = homes[index];
    lab.route(line.prefix, `ce${index}`);
    const ports = index === 0 ? '1232-1235' : '2304-2559';
    ce.run(`ip route add default dev out${index === 0 ? ' mtu 1480' : ''}
      nft 'table ip nat { chain out { type nat hook postrouting priority srcnat
        oifname out meta l4proto { tcp, udp, icmp } snat to ${line.ipv4}:${ports}; }; }'`);
    await until('the CE to start', () => ce.run('ip link show out').includes('LOWER_UP'));
    await assertCarries(lan, line);
    // Nothing lowers the MSS here, and socat's kernel cuts its tunnel packets in two.
    assert.ok(await lan.probe.echo('tcp', 500_000), 'a TCP stream');
    assert.ok(await lan.probe.echo('udp', 5000), 'a datagram in fragments');
  }
  assert.ok(relay.status().counters.drops.too_big > 0);
});

test('one device can face both ways', async (t) => {
  const { lab, relay } = await openProvider(t);
  const line = subscriber('map-e');
  addHomes(lab, [line]);
  relay.run(
    `ip link delete uplink0; ip address add ${relay.ipv4}/24 dev access0; ip route add default via ${relay.subnet}.1`,
  );
  lab.isp.run(`ip address add ${relay.subnet}.1/24 dev ${relay.access}; ethtool -K ${relay.access} gro on`);
  routeToRelay(lab);
  for (const xdp of ['off', 'on']) {
    relay.mapce('relay', 'up', '--access', 'access0', '--uplink', 'access0', '--rule', line.rule, '--xdp', xdp);
    assertFrom(line, await lab.lan.probe.whoami('tcp'));
    assert.ok(await lab.lan.probe.echo('tcp', 500_000));
  }
  assert.ok(relay.status().counters.xdp_packets > 0);
});
