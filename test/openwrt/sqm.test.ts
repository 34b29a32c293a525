/** sqm-scripts, with a script that needs only htb and fifo queues. Its devices and filters are those of any script. */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { subscriber, until } from '../lab/support/lab';
import { assertCarries, carriesAgain } from './support/checks';
import { bootLine } from './support/line';
import { assertShaped, ifbOf, sqmConfig } from './support/shapers';

for (const [mode, device] of [
  ['map-t', 'wan0'],
  ['map-e', 'wan0'],
  ['map-t', 'map-wan6_map'],
] as const) {
  test(`${mode}: SQM on ${device} shapes both ways, whichever starts first`, async (t) => {
    const line = subscriber(mode);
    const { lab, router } = await bootLine(t, line, {}, (router) => {
      router.write('/etc/config/sqm', sqmConfig(device, 'pfifo', 'simplest.qos'));
      router.run('service sqm enable; uci set firewall.@defaults[0].drop_invalid=1; uci commit');
    });
    await router.hasAddress(line.ipv4);
    await until('SQM', () => ifbOf(router, device));
    await assertCarries(lab, line);
    await assertShaped(lab, router, device, 'htb');
    assert.ok(await lab.lan.probe.echo('udp', 5000));

    router.run('service sqm stop 2>&1');
    await assertCarries(lab, line);
    await router.renew();
    router.run('service sqm start 2>&1');
    await assertCarries(lab, line);
    await assertShaped(lab, router, device, 'htb');

    router.run('service mapce restart');
    await carriesAgain(lab, line);
    await router.settled();
    await assertShaped(lab, router, device, 'htb');
    assert.equal(router.status().state, 'up');
    assert.doesNotMatch(router.run('conntrack -L -f ipv6 2>&1'), new RegExp(line.ipv6));

    // The rule that lets the downstream pass opens nothing else.
    lab.lan.run('ip address add 2001:db8:12:3400::2/64 dev eth0; ip -6 route add default via 2001:db8:12:3400::1');
    await lab.lan.probe.serveWhoami(9000, '::');
    const toLan = () => lab.isp.probe.whoami('tcp', { host: '2001:db8:12:3400::2', wait: 1000 });
    assert.equal(await toLan(), undefined);
    router.run('nft insert rule inet fw4 forward accept');
    assert.ok(await toLan());
  });
}
