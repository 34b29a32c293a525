import assert from 'node:assert/strict';
import { test } from 'node:test';
import { losesChains } from './support/chains';
import { assertCarries, assertFrom, assertOnlyFrom, drops } from './support/checks';
import { ECHO_PORT, LAN_HOST, MODES, openLine, SECOND_SERVER, SERVER, subscriber, until } from './support/lab';

for (const mode of MODES) {
  const line = subscriber(mode);
  const mtu = mode === 'map-t' ? 1480 : 1460;

  test(`${mode} carries IPv4`, async (t) => {
    const lab = await openLine(t, line);
    const { lan, ce, isp, server } = lab;

    await t.test('TCP, UDP and ping pass for a LAN host and for the router', async () => {
      await assertCarries(lan, line);
      await assertCarries(ce, line);
    });

    const offloads = {
      'without GRO and GSO': 'gro off rx-gro-list off gso off tso off',
      'with GRO and GSO': 'gro on rx-gro-list off gso on tso on',
      'with fraglist GRO': 'gro on rx-gro-list on gso on tso on',
    };
    for (const [name, features] of Object.entries(offloads)) {
      const skip = features.includes('rx-gro-list on') && losesChains(mode);
      await t.test(`bulk TCP arrives intact ${name}`, { skip }, async () => {
        // A veth merges only what its peer sends in segments.
        lan.run('ethtool -K eth0 tso off');
        isp.run('ethtool -K ce0 tso off');
        ce.run(`for d in lan0 wan0 map-ce; do ethtool -K $d ${features} 2>/dev/null || true; done`);
        assert.ok(await lan.probe.echo('tcp', 4_000_000));
        assert.ok(await ce.probe.echo('tcp', 4_000_000));
        for (const machine of [lan, server]) assert.match(machine.run('nstat -asz TcpInCsumErrors'), /Errors +0 /);
      });
    }

    await t.test('97% of the ports carry a flow to one destination at the first try, among other traffic', async () => {
      const size = ce.status().port_count;
      await lan.probe.flows(100, { host: SECOND_SERVER });
      await lan.probe.flows(50, { port: ECHO_PORT + 1, wait: 0 });
      ce.run(`conntrack -D -p udp -d ${SERVER} --dport 9000`);
      const carried = await lan.probe.flows(size);
      assert.ok(carried.length >= 0.97 * size, `${carried.length} of ${size} flows were carried`);
      assert.equal(new Set(carried.map(({ port }) => port)).size, carried.length);
    });

    await t.test('no packet left with a port outside the set, and none was dropped', () => {
      assertOnlyFrom(lab, line);
      assert.deepEqual(drops(ce.status()), {});
    });

    await t.test('the MTU is the WAN less the overhead, and both ends of TCP learn it from the MSS', async () => {
      assert.equal(ce.status().mtu, mtu);
      await assertMss(mtu - 40);
      ce.up(line, '--mtu', '1400');
      assert.match(ce.run('ip link show map-ce'), /mtu 1400/);
      await assertMss(1360);
    });

    async function assertMss(mss: number) {
      const watch = (at: typeof lan) => at.start(['tcpdump', '-lnc1', '-Qin', '-i', 'eth0', 'tcp[13] & 2 != 0']);
      const watchers = [watch(lan), watch(server)];
      await Promise.all(watchers.map((watcher) => watcher.prints(/listening/)));
      await lan.probe.whoami('tcp');
      await until('both SYNs', () => watchers.every(({ running }) => !running));
      for (const { output } of watchers) assert.match(output, new RegExp(`mss ${mss}\\b`));
    }
  });

  test(`${mode} keeps reserved ports for forwards and servers`, async (t) => {
    const [forwarded, served] = mode === 'lw4o6' ? [13312, 13400] : [1232, 2256];
    const { lan, ce, server } = await openLine(t, line, '--reserve', `${forwarded},${served}-${served + 3}`);
    ce.run(`nft 'table ip forwards { chain in { type nat hook prerouting priority dstnat
      iifname map-ce meta l4proto { tcp, udp } th dport ${forwarded} dnat to ${LAN_HOST}:9000; }; }'`);
    await Promise.all([lan.probe.serveWhoami(), ce.probe.serveWhoami(served)]);

    const carried = await lan.probe.flows(ce.status().pool.size);
    assert.ok(carried.length > 230);
    for (const seen of carried) assertFrom(line, seen);
    const isReserved = ({ port }) => port === forwarded || (port >= served && port <= served + 3);
    assert.deepEqual(carried.filter(isReserved), []);

    for (const protocol of ['tcp', 'udp'] as const) {
      for (const port of [forwarded, served]) {
        assert.equal((await server.probe.whoami(protocol, { host: line.ipv4, port }))?.address, SERVER);
      }
      assert.equal((await ce.probe.whoami(protocol, { localPort: served + 1 }))?.port, served + 1);
    }
  });
}
