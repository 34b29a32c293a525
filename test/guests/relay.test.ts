/** The border relay with CEs inside the kernel, which send merged packets and partial checksums. */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { addRelay, routeToRelay } from '../lab/relay/support/network';
import { BR, pings, SERVER, type Subscriber, subscriber } from '../lab/support/lab';
import { Machine } from '../lab/support/machine';
import { joolScript } from './relays';
import { openLab, SLOW } from './traffic';

const nat = (device: string, { ipv4, mode }: Subscriber) => `nft 'flush ruleset; table ip nat { chain out {
  type nat hook postrouting priority srcnat
  oifname ${device} meta l4proto { tcp, udp, icmp } snat to ${ipv4}:${mode === 'lw4o6' ? '13312-13567' : '1232-1235'}; }; }'`;

test('the relay', async (t) => {
  const lab = await openLab(t);
  const { ce, lan, isp } = lab;
  const relay = addRelay(lab);
  relay.command = ce.command;
  routeToRelay(lab);
  ce.run('ethtool -K wan0 tx on');

  async function serves(line: Subscriber, xdp: string) {
    lab.route(line.prefix);
    // With GRO, the provider's ends take frames from XDP.
    if (xdp === 'on') isp.run(`ethtool -K ${relay.access} gro on; ethtool -K ${relay.uplink} gro on`);
    relay.relay('--rule', line.rule, '--xdp', xdp);
    lab.server.run('ip route flush cache');
    const check = (passed: unknown, what: string) =>
      passed || assert.fail(`${what} failed:\n${relay.mapce('relay', 'status')}`);
    check(pings(lan, SERVER, '-W20'), 'a ping');
    check(await lan.probe.echo('udp', 101, SLOW), 'a small datagram');
    check(await lan.probe.echo('udp', 5001, SLOW), 'a datagram in fragments');
    check(await lan.probe.echo('tcp', 200_000, SLOW).catch(() => false), 'a TCP stream');
    check(/refused/.test(lan.attempt(`echo | socat -t20 - UDP4:${SERVER}:1`).stderr), 'an ICMP error');
    const strays = lab.sources().filter(({ address, port }) => address !== line.ipv4 || !line.owns(port));
    assert.deepEqual(strays, []);
    lab.server.run('nft "flush set ip witness sources; flush set ip witness echoes"');
    ce.run('conntrack -F');
  }

  for (const [mode, xdp] of [
    ['map-e', 'off'],
    ['lw4o6', 'on'],
  ] as const) {
    await t.test(`serves ip6_tunnel under ${mode}, with XDP ${xdp}`, async (step) => {
      const line = subscriber(mode);
      // With its defaults, ip6_tunnel puts an encapsulation limit in every packet.
      ce.run(`ip address replace ${line.ipv6}/128 dev wan0
        ip link add tunnel up type ip6tnl mode ipip6 local ${line.ipv6} remote ${BR} dev wan0
        ip route add default dev tunnel; ${nat('tunnel', line)}`);
      step.after(() => ce.run(`ip link delete tunnel; ip address delete ${line.ipv6}/128 dev wan0`));
      await serves(line, xdp);
    });
  }

  // Jool translates before routing and NAT comes after it, so Jool gets the WAN in a namespace of its own.
  const line = subscriber('map-t');
  const translator = lab.add(Machine, 'jool');
  ce.run(`ip link set wan0 netns ${translator.namespace}
    ip link add jool up mtu 1480 type veth peer name nat mtu 1480 netns ${translator.namespace}
    ip address add ${line.ipv4}/24 dev jool; ip route add default via 192.0.2.1; ${nat('jool', line)}`);
  translator.run(`sysctl -qw net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1
    ip link set nat up; ip address add 192.0.2.1/24 dev nat; ip address add fe80::2/64 dev wan0
    ip link set wan0 up; ip route add default via fe80::1 dev wan0; ${joolScript(line.ipv4, line.ipv6)}`);
  for (const xdp of ['on', 'off']) await t.test(`serves Jool under map-t, with XDP ${xdp}`, () => serves(line, xdp));
});
