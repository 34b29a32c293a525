import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertFrom, assertOnlyFrom, drops, snapshot } from './support/checks';
import {
  LAN_HOST,
  Lab,
  MODES,
  openLine,
  SECOND_LAN_HOST,
  SECOND_SERVER,
  SERVER,
  subscriber,
  wholeAddress,
} from './support/lab';
import { leaseLine } from './support/leased-line';
import type { Machine } from './support/machine';

const PROTOCOLS = ['tcp', 'udp'] as const;
const both = (forward: string) => PROTOCOLS.flatMap((protocol) => ['--forward', `${protocol}:${forward}`]);

function ownerWrites(ce: Machine, hook: string, priority: number, rules: string) {
  ce.run(`nft 'table ip owner { chain ${hook} { type nat hook ${hook} priority ${priority}; ${rules}; }; }'`);
}

for (const line of [...MODES.map((mode) => subscriber(mode)), wholeAddress('map-t')]) {
  test(`--forward works both ways on ${line.prefix} over ${line.mode}`, async (t) => {
    const port = line.mode === 'lw4o6' ? 13312 : 2256;
    const forwards = [`${port}:${LAN_HOST}:3074`, `${port + 1}:${LAN_HOST}`, `${port + 2}:${SECOND_LAN_HOST}:9000`];
    const lab = await openLine(t, line, ...forwards.flatMap(both));
    const { lan, ce, server } = lab;
    ownerWrites(ce, 'postrouting', 100, 'oifname map-ce masquerade');
    await lan.probe.serveWhoami(9000, SECOND_LAN_HOST);

    for (const protocol of PROTOCOLS) {
      const inward = { host: line.ipv4, port: port + 2 };
      assert.equal((await server.probe.whoami(protocol, inward))?.address, SERVER);
      assertFrom(line, await lan.probe.whoami(protocol, inward));
      for (const host of [SERVER, SECOND_SERVER]) {
        assert.deepEqual(await lan.probe.whoami(protocol, { host, localPort: 3074 }), { address: line.ipv4, port });
      }
      assert.equal((await lan.probe.whoami(protocol, { localPort: port + 1 }))?.port, port + 1);
      const neighbour = await lan.probe.whoami(protocol, { localAddress: SECOND_LAN_HOST, localPort: 3074 });
      assertFrom(line, neighbour);
      assert.notEqual(neighbour.port, port);
    }
    assertOnlyFrom(lab, line);
    assert.deepEqual(drops(ce.status()), {});
  });
}

const line = subscriber('map-t');

test('forwards on a running line', async (t) => {
  const lab = await openLine(t, line);
  const { lan, ce } = lab;
  const consolePort = async () => (await lan.probe.whoami('udp', { localPort: 3074 }))?.port;

  await t.test("a console's running flow follows its forward as that comes, moves and goes", async () => {
    const bystander = await lan.probe.whoami('udp', { localPort: 1100 });
    assert.ok(line.owns(await consolePort()));
    for (const port of [2256, 2257]) {
      ce.up(line, '--forward', `udp:${port}:${LAN_HOST}:3074`);
      assert.equal(await consolePort(), port);
    }
    assert.match(ce.mapce('status'), /reserved: 2257\n.*\n {2}forward: udp 2257 to 192\.168\.1\.2:3074\n/);
    assert.deepEqual(ce.status().forwards, [
      { protocol: 'udp', ports: [2257, 2257], host: LAN_HOST, host_ports: [3074, 3074] },
    ]);

    ce.up(line, '--forward', `udp:2257:${LAN_HOST}:3074`, '--reserve', '3280');
    assert.match(ce.run('conntrack -L -p udp --sport 3074'), /dport=2257 /);
    ce.up(line);
    assert.ok(line.owns(await consolePort()));
    assert.deepEqual(await lan.probe.whoami('udp', { localPort: 1100 }), bystander);
  });

  await t.test('a flow that came in through a forward does not outlive it', async () => {
    const [peer, host] = [
      { localAddress: SERVER, localPort: 7000 },
      { port: 7000, localPort: 3075 },
    ];
    ce.up(line, '--forward', `udp:2256:${LAN_HOST}:3075`);
    await lab.server.probe.whoami('udp', { ...peer, host: line.ipv4, port: 2256, wait: 200 });
    await lab.server.probe.serveWhoami(7000, SERVER);
    assert.equal((await lan.probe.whoami('udp', host))?.port, 2256);
    ce.up(line);
    assertFrom(line, await lan.probe.whoami('udp', host));
  });

  await t.test('a host with a policy route reaches a forward, and is reached by one', async () => {
    ce.up(line, ...both(`2256:${SECOND_LAN_HOST}:9000`));
    await lan.probe.serveWhoami(9000, SECOND_LAN_HOST);
    ce.run('ip route add blackhole default table 100; ip route add 192.168.1.0/24 dev lan0 table 100');
    for (const host of [LAN_HOST, SECOND_LAN_HOST]) {
      ce.run(`ip rule add from ${host} lookup 100`);
      assertFrom(line, await lan.probe.whoami('tcp', { host: line.ipv4, port: 2256 }));
      ce.run(`ip rule delete from ${host}`);
    }
  });

  await t.test("the owner's SNAT ahead of mapce's holds for a reserved port, and no other leaves", async () => {
    ce.up(line, '--reserve', '2258');
    ownerWrites(
      ce,
      'postrouting',
      90,
      `udp sport 5060 snat to ${line.ipv4}:2258; udp sport 5061 snat to ${line.ipv4}:5061`,
    );
    assert.equal((await lan.probe.whoami('udp', { localPort: 5060 }))?.port, 2258);
    assert.equal(await lan.probe.whoami('udp', { localPort: 5061, wait: 200 }), undefined);
    ce.up(line, '--reserve', '2258-2259');
    assert.match(ce.run('conntrack -L -p udp --sport 5060'), /dport=2258 /);
    assertOnlyFrom(lab, line);
  });
});

for (const mode of ['map-t', 'map-e'] as const) {
  test(`a whole ${mode} address behaves like a native one`, async (t) => {
    const whole = wholeAddress(mode);
    const lab = await openLine(t, whole);
    const { lan, ce } = lab;

    await t.test("the owner's SNAT holds", async () => {
      ownerWrites(ce, 'postrouting', 100, `udp sport 5060 snat to ${whole.ipv4}:15060`);
      assert.equal((await lan.probe.whoami('udp', { localPort: 5060 }))?.port, 15060);
    });

    await t.test('the LAN reaches a forward that matches on the map device', async () => {
      await lab.relay.stop();
      const rule = (port: number) =>
        `iifname map-ce meta l4proto { tcp, udp } th dport ${port} dnat to ${SECOND_LAN_HOST}`;
      ownerWrites(ce, 'prerouting', -100, `${rule(8000)}:9000; ${rule(7)}; ${rule(81)}`);
      await Promise.all([lan.probe.serveWhoami(9000, SECOND_LAN_HOST), lan.probe.serveEcho(7, SECOND_LAN_HOST)]);
      for (const protocol of PROTOCOLS)
        assertFrom(whole, await lan.probe.whoami(protocol, { host: whole.ipv4, port: 8000 }));
      assert.ok(await lan.probe.echo('udp', 5000, { host: whole.ipv4 }));
      assert.ok(await lan.probe.echo('tcp', 500_000, { host: whole.ipv4 }));
      assert.match(lan.attempt(`echo | socat -t3 - UDP:${whole.ipv4}:81`).stderr, /refused/);
      assert.deepEqual(drops(ce.status()), {});
    });

    await t.test("the router's own servers see the LAN host itself", async () => {
      await ce.probe.serveWhoami(8443);
      assert.equal((await lan.probe.whoami('tcp', { host: whole.ipv4, port: 8443 }))?.address, LAN_HOST);
      await ce.probe.serveWhoami(8444, whole.ipv4);
      assert.equal((await lan.probe.whoami('udp', { host: whole.ipv4, port: 8444 }))?.address, LAN_HOST);
    });
  });
}

test('run takes forwards too', async (t) => {
  const { lab } = await leaseLine(t, { line }, '--forward', `udp:2256:${LAN_HOST}:3074`);
  assert.equal((await lab.lan.probe.whoami('udp', { localPort: 3074 }))?.port, 2256);
});

test('a forward that cannot work is refused or warned of', (t) => {
  const { ce } = new Lab(t);
  const before = snapshot(ce);
  const up = (...flags: string[]) =>
    ce.tryMapce('up', '--wan=wan0', `--prefix=${line.prefix}`, `--rule=${line.rule}`, ...flags);
  const cases = [
    [['2256:192.168.1.2'], /is not PROTO:PORT:HOST\[:PORT\]; write one such as/],
    [['sctp:2256:192.168.1.2'], /must be tcp or udp, not "sctp"/],
    [['udp:0:192.168.1.2'], /a port must be a whole number from 1 to 65535/],
    [['udp:2256:192.168.1.2:'], /a port must be/],
    [['udp:2256:console; flush ruleset'], /not an IPv4 address/],
    [['udp:2256:127.0.0.1'], /no host can have the address 127\.0\.0\.1/],
    [['udp:2256:192.168.1.2', 'udp:2256:192.168.1.3'], /udp port 2256 is forwarded to two places/],
  ] as const;
  for (const [forwards, message] of cases) {
    const { status, stderr } = up(...forwards.map((forward) => `--forward=${forward}`));
    assert.match(stderr, /^mapce: --forward: /);
    assert.match(stderr, message);
    assert.equal(status, 1);
  }
  assert.match(up('--forward=udp:2256:192.168.1.2', '--no-nat').stderr, /--forward needs NAT/);
  assert.equal(snapshot(ce), before);

  assert.match(up(...both('3074:192.168.1.2')).stderr, /warning: 3074 .*outside the port set.*64720-64723/);
  assert.deepEqual(ce.status().forwards, []);
});
