/** DS-Lite and a fixed address against the kernel's ip6_tunnel, which sends an encapsulation limit. */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { BR, LAN_HOST } from '../lab/support/lab';
import { dsLite, fixed, masquerade } from '../lab/support/provider';
import { startTunnel } from './relays';
import { carriesTraffic, openLab } from './traffic';

test('against ip6_tunnel', async (t) => {
  const lab = await openLab(t);
  lab.ce.run('ethtool -K wan0 tx on || :');

  await t.test("DS-Lite passes, and the AFTR's NAT sees the LAN's addresses", async (step) => {
    const line = dsLite();
    step.after(startTunnel(lab, { ...line, ipv4: '192.168.1.0/24' }));
    masquerade(lab);
    lab.ce.up(line);
    await carriesTraffic(lab, line);
    assert.ok(lab.isp.run('conntrack -L').includes(`src=${LAN_HOST} `));
  });

  await t.test('a fixed address passes, also on an IPv6 address that the router uses itself', async (step) => {
    const line = fixed();
    step.after(startTunnel(lab, line));
    lab.ce.run(`ip address add ${line.ipv6}/128 dev wan0 nodad`);
    lab.ce.up(line);
    await carriesTraffic(lab, line);
    lab.ce.run(['ping', '-c1', '-W20', BR]);
  });
});
