/** What depends on the CPU: word size, byte order, alignment and the JIT. */
import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { endianness, machine, release } from 'node:os';
import { test } from 'node:test';
import { LAN_HOST, MODES, startRelay, subscriber } from '../lab/support/lab';
import { assertCompiled, carriesCached, carriesTraffic, openLab, SLOW } from './traffic';

/** tayga gets ICMP checksums wrong on big-endian CPUs, so there an IPv6-only host inside the DMR answers ICMP. */
const IN_DMR = { ipv4: '198.51.100.7', ipv6: '2001:db8:ffff:64:c6:3364:700:0' };

test(`${machine()} (${endianness()}), Linux ${release()}`, async (t) => {
  const lab = await openLab(t);
  const { ce, lan } = lab;
  lab.isp.run(`ip address add ${IN_DMR.ipv6}/128 dev lo`);

  for (const mode of MODES) {
    await t.test(`${mode} carries traffic, without the flow cache and with it`, async (step) => {
      const line = subscriber(mode);
      const relay = await startRelay(lab, line);
      step.after(() => relay.stop());
      const icmpHost = mode === 'map-t' && endianness() === 'BE' ? IN_DMR.ipv4 : undefined;
      ce.up(line);
      await carriesTraffic(lab, line, icmpHost);
      ce.up(line, '--offload', 'lan0');
      await carriesCached(lab, line, icmpHost);
    });
  }

  await t.test('two routers mesh, to a reserved port', async () => {
    const other = lab.addHome('ce1');
    other.ce.command = ce.command;
    const [near, far] = [subscriber('map-t'), subscriber('map-t', 19, 7)];
    const port = 1024 + 7 * 4;
    lab.route(far.prefix, 'ce1');
    ce.up({ ...near, rule: `${near.rule},fmr` });
    other.ce.up({ ...far, rule: `${far.rule},fmr` }, '--reserve', `${port}`);
    const forward = `type nat hook prerouting priority dstnat; udp dport ${port} dnat to ${LAN_HOST}`;
    other.ce.run(['nft', `table ip home { chain forwards { ${forward}; }; }`]);
    await other.lan.probe.serveWhoami(port);

    const seen = await lan.probe.whoami('udp', { host: far.ipv4, port, ...SLOW });
    assert.equal(seen?.address, near.ipv4);
    assert.ok(near.owns(seen.port));
    const { rx_packets, tx_packets } = other.ce.status().counters;
    assert.deepEqual([rx_packets, tx_packets], [1, 1]);
  });

  const skip = !existsSync('/proc/sys/net/core/bpf_jit_enable') && 'this kernel has no JIT';
  await t.test('the JIT compiles every program', { skip }, () => assertCompiled(ce.run('bpftool --json prog show')));

  await t.test('the kernel did not warn', () => assert.doesNotMatch(ce.run('dmesg'), /WARNING:|BUG:|csum failure/));
});
