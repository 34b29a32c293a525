/** Real Kea, with what `relay kea` prints, gives a CE a line that the relay carries. */
import assert from 'node:assert/strict';
import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { assertFrom } from '../support/checks';
import { BR, DMR, Lab, requireTools, subscriber, until } from '../support/lab';
import { addRelay, routeToRelay } from './support/network';

const rule = (ea: number, rest: string) => `ipv6prefix=2001:db8::/40,ipv4prefix=192.0.2.0/24,ealen=${ea},${rest}`;
const SECOND = `ipv6prefix=2001:db8:100::/40,ipv4prefix=198.51.100.0/24,ealen=16,br=${BR}`;

/** Each with what the CE must make of its lease. */
const FILES = {
  'MAP-T, beside a rule of another mechanism': [
    [rule(14, `offset=4,dmr=${DMR}`), SECOND],
    { mode: 'map-t', psid_length: 6, psid_offset: 4, fmr_count: 0 },
  ],
  'MAP-E with FMRs': [
    [rule(16, `fmr,br=${BR}`), `${SECOND},fmr`],
    { mode: 'map-e', psid_length: 8, psid_offset: 6, fmr_count: 2 },
  ],
  lw4o6: [
    [subscriber('lw4o6').rule, subscriber('lw4o6', 19, 7).rule],
    { mode: 'lw4o6', ipv4: '192.0.2.18', psid: 52, psid_offset: 0 },
  ],
} as const;

test("Kea takes the relay's rules", async (t) => {
  requireTools('kea-dhcp6');
  const lab = new Lab(t);
  const relay = addRelay(lab);
  routeToRelay(lab);
  await lab.serve();
  // The packaged service's AppArmor profile ties the program's path to /etc/kea.
  const program = join(lab.directory, 'kea-dhcp6');
  copyFileSync(lab.isp.run('command -v kea-dhcp6').trim(), program);
  const kea = [
    'env',
    ...['PIDFILE', 'LOCKFILE', 'DHCP_DATA'].map((kind) => `KEA_${kind}_DIR=${lab.directory}`),
    program,
  ];

  for (const [name, [rules, expected]] of Object.entries(FILES)) {
    await t.test(name, async () => {
      const source = ['--rules', lab.write('rules', rules.join('\n'))];
      const printed = relay.mapce('relay', 'kea', ...source);
      lab.isp.run([...kea, '-t', lab.write('printed.json', printed)]);

      const [subnet] = JSON.parse(printed).Dhcp6.subnet6;
      const Dhcp6 = {
        'interfaces-config': { interfaces: ['ce0'] },
        'server-id': { type: 'LL', persist: false },
        'lease-database': { type: 'memfile', persist: false },
        'option-data': [{ name: 'preference', data: '255', 'always-send': true }],
        subnet6: [{ ...subnet, interface: 'ce0' }],
      };
      const server = lab.isp.start([...kea, '-c', lab.write('kea.json', JSON.stringify({ Dhcp6 }))]);
      await server.prints(/DHCP6_STARTED/);
      const client = lab.ce.start([...lab.ce.command, 'run', '--wan', 'wan0']);
      await until(
        () => `a line:\n${client.output}${server.output}`,
        () => /is up/.test(client.output),
      );
      const line = lab.ce.status();
      assert.deepEqual(Object.fromEntries(Object.keys(expected).map((key) => [key, line[key]])), expected);

      lab.route(line.prefix);
      relay.relay(...source);
      const seen = await lab.lan.probe.whoami('tcp');
      assertFrom(
        { ipv4: line.ipv4, owns: (port) => line.port_ranges.some(([low, high]) => low <= port && port <= high) },
        seen,
      );
      const holder = JSON.parse(relay.mapce('relay', 'lookup', `${seen.address}:${seen.port}`, ...source, '--json'));
      assert.deepEqual([holder.prefix, holder.ipv6], [line.prefix, line.ipv6]);
      await client.stop();
      await server.stop();
    });
  }
});
