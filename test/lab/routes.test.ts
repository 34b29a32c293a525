import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertCarries, assertFrom } from './support/checks';
import { LAN_HOST, Lab, openLine, SECOND_SERVER, startRelay, subscriber } from './support/lab';
import type { Machine } from './support/machine';
import { startVpn, VPN_ADDRESS } from './support/vpn';

const [line, next] = [subscriber('map-e'), subscriber('map-t', 19, 7)];
const DEAD_ROUTE = 'default via 100.64.9.1 dev wan0 proto dhcp src 100.64.9.2 mtu lock 1400';

/** The devices of the default routes, in the kernel's order. */
const order = (ce: Machine) => ce.run('ip route show default').match(/(?<=dev )\S+|^unreachable/gm);
/** The VPN's endpoint is the first server, so the second shows which way the rest of the Internet is reached. */
const seenAs = (lan: Machine) => lan.probe.whoami('udp', { host: SECOND_SERVER });

for (const verb of ['prepend', 'replace']) {
  test(`a VPN that came by "ip route ${verb}" keeps the traffic at every event, and gives it back`, async (t) => {
    const lab = await openLine(t, line);
    const { lan, ce } = lab;
    const vpn = startVpn(lab, 'off');
    ce.run(`ip route ${verb} default dev ${vpn.device}`);

    ce.up(line);
    assert.match(ce.up(line), /is unchanged/);
    assert.equal((await seenAs(lan))?.address, VPN_ADDRESS);
    const { state, egress } = ce.status();
    assert.deepEqual([state, egress], ['up', { by: 'other', device: vpn.device, table: 254 }]);
    assert.match(ce.mapce('status'), new RegExp(`route: IPv4 leaves by ${vpn.device}, not by this line`));

    await lab.relay.stop();
    await startRelay(lab, next);
    for (const event of [
      'true',
      'ip link delete map-ce',
      'ip address flush dev map-ce',
      `${ce.command.join(' ')} down`,
    ]) {
      ce.run(event);
      ce.up(next);
      assert.deepEqual(order(ce), [vpn.device, 'map-ce'], event);
    }

    vpn.stop();
    assertFrom(next, await seenAs(lan));
    assert.equal(ce.status().egress.by, 'line');
  });
}

test("status follows wg-quick's policy rules", async (t) => {
  const lab = await openLine(t, line);
  const { lan, ce } = lab;
  const vpn = startVpn(lab, 'auto');
  assert.match(ce.up(line), /is unchanged/);
  assert.equal((await seenAs(lan))?.address, VPN_ADDRESS);
  assert.deepEqual(ce.status().egress, { by: 'other', device: vpn.device, table: 51820 });
  vpn.stop();
  assertFrom(line, await seenAs(lan));
});

test('a dead default route on the uplink', async (t) => {
  const lab = await openLine(t, line);
  const { lan, ce } = lab;
  ce.run(
    'ip address add 100.64.9.2/24 dev wan0; ip link add other0 up type veth peer name other1; ip link set other1 up',
  );
  const reset = (routes: string[]) =>
    ce.run(`ip route flush exact 0.0.0.0/0${routes.map((route) => `; ip route append ${route}`).join('')}`);
  const [ours, other] = ['default dev map-ce proto 173', 'default dev other0'];
  const cases = [
    ['that came first', [DEAD_ROUTE], ['map-ce', 'wan0']],
    ['that came later', [DEAD_ROUTE, ours], ['map-ce', 'wan0']],
    ["that came after netifd's route for the line", [DEAD_ROUTE, 'default dev map-ce'], ['map-ce', 'wan0', 'map-ce']],
    ['behind a VPN', [other, DEAD_ROUTE], ['other0', 'map-ce', 'wan0']],
    ['in front of a VPN', [DEAD_ROUTE, other, ours], ['other0', 'map-ce', 'wan0']],
    ["behind a VPN's kill switch", ['unreachable default', DEAD_ROUTE], ['unreachable', 'map-ce', 'wan0']],
  ] as const;
  for (const [name, routes, expected] of cases) {
    await t.test(`${name} ends up behind the line, as it was`, async () => {
      reset([...routes]);
      const dead = ce.run('ip route show default dev wan0');
      ce.up(line);
      assert.deepEqual(order(ce), expected);
      assert.equal(ce.run('ip route show default dev wan0'), dead);
      assert.match(ce.up(line), /is unchanged/);
      if (expected[0] !== 'map-ce') ce.run('ip route delete default');
      await assertCarries(lan, line);
    });
  }

  await t.test("wins by the owner's metrics, and status says so", () => {
    reset([DEAD_ROUTE]);
    ce.up(line, '--metric', '10');
    assert.deepEqual(ce.status().egress, { by: 'uplink', device: 'wan0', gateway: '100.64.9.1', table: 254 });
    assert.match(ce.mapce('status'), /route: IPv4 leaves by wan0 via 100\.64\.9\.1, not by this line/);
  });
});

test('the default route goes to the table that the owner names, or nowhere', async (t) => {
  const { lan, ce } = await openLine(t, line);
  const defaults = () => ce.run('ip -4 -N route show table all default');
  ce.up(line, '--table', '253', '--metric', '7');
  assert.match(defaults(), /^default dev map-ce table 253 .*metric 7 \n$/);
  assert.match(ce.up(line, '--table', '253', '--metric', '7'), /is unchanged/);
  ce.up(line, '--table', '100');
  assert.match(defaults(), /^default dev map-ce table 100 [^\n]*\n$/);
  assert.match(ce.mapce('status'), /state: up\n.*\n {2}route: the router's IPv4 has no route/);
  ce.run(`ip rule add from ${LAN_HOST} lookup 100`);
  await assertCarries(lan, line);

  ce.up(line, '--no-default-route');
  assert.equal(defaults(), '');
  assert.equal(ce.status().state, 'up');
});

test('among thousands of routes, mapce finds those that matter', async (t) => {
  const lab = new Lab(t);
  const { lan, ce } = lab;
  const meshed = { ...line, rule: `${line.rule},fmr` };
  await Promise.all([lab.serve(), startRelay(lab, line)]);
  const many = Array.from({ length: 2000 }, (_, at) => [
    `route add blackhole 17.128.${at >> 8}.${at & 255}`,
    `route add 2001:db8:80:${at.toString(16)}::/64 via fe80::77 dev wan0 table ${at % 2 ? 'main' : 7}`,
  ]);
  ce.run(['ip', '-batch', '-'], `${many.flat().join('\n')}\n`);
  ce.run('ip -6 route replace default via fe80::77 dev wan0; ip route add 2001:db8:ff00::/40 via fe80::1 dev wan0');
  assert.match(ce.up(line, '--dry-run'), /relay: \S+ via fe80::1 on wan0/);
  for (const each of [line, meshed]) {
    ce.up(each);
    await assertCarries(lan, line);
    assert.equal(ce.status().egress.by, 'line');
  }
});
