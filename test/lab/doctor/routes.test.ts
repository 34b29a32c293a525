/** Where IPv4 leaves by another way, or by none. */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { doctor } from '../support/doctor';
import { Lab, openLine, pings, SECOND_SERVER, SERVER, subscriber } from '../support/lab';
import { startVpn, VPN_ADDRESS } from '../support/vpn';
import { chain, MISHAPS } from './mishaps';

const line = subscriber('map-e');

test('a dead route on the uplink that the metrics prefer fails, and the remedy brings IPv4 back', async (t) => {
  const lab = await openLine(t, line, '--metric', '20');
  lab.ce.run('ip address add 100.64.9.2/24 dev wan0; ip route add default via 100.64.9.1 metric 10');
  const words = /another route \(via 100.64.9.1, wan0, metric 10\).* -> remove that route .* with --metric 9$/;
  (await doctor(lab.ce)).blames('routes', 'fail', words);
  assert.ok(!pings(lab.lan, SERVER, '-W0.2'));
  (await doctor(lab.ce)).blames('routes', 'fail', words);
  lab.ce.up(line, '--metric', '9');
  assert.ok(pings(lab.lan));
  (await doctor(lab.ce)).isClean();
});

test('another way out is named: as a warning while it answers, and as a failure once it does not', async (t) => {
  const lab = await openLine(t, line);
  MISHAPS['a VPN that works'](lab, line);
  assert.ok(pings(lab.lan));
  (await doctor(lab.ce)).blames(
    'routes',
    'warn',
    /hosts on lan0 leaves by another route \(via 10.9.0.1, vpn0, metric 0\)/,
  );
  lab.isp.run('ip route add blackhole 10.9.0.2');
  assert.ok(!pings(lab.lan, SERVER, '-W0.2'));
  (await doctor(lab.ce)).blames('routes', 'fail', /vpn0.*gets no answer there/);
});

test("WireGuard's full tunnel is named, though only wg-quick's policy rules lead there", async (t) => {
  const lab = await openLine(t, line);
  const vpn = startVpn(lab, 'auto');
  assert.equal((await lab.lan.probe.whoami('tcp', { host: SECOND_SERVER })).address, VPN_ADDRESS);
  (await doctor(lab.ce))
    .says('routes', 'warn', new RegExp(`another route \\(${vpn.device}, metric 0, table 51820`))
    .says('firewall', 'pass');
  vpn.stop();
  (await doctor(lab.ce)).says('routes', 'pass');
});

test('policy rules and marks count, on the way out and on the way back', async (t) => {
  const { ce } = new Lab(t);
  ce.up(line);
  ce.run('ip rule add pref 5 fwmark 7 prohibit');
  (await doctor(ce)).isClean();
  ce.run(chain('prerouting', 'iifname "lan0" meta mark set 7'));
  (await doctor(ce)).blames('routes', 'fail', /the policy rule 5: from all fwmark 0x7 prohibit discards IPv4/);
  ce.run('ip rule delete pref 5; ip route add unreachable 128.0.0.0/1');
  (await doctor(ce)).blames('routes', 'fail', /the route unreachable 128.0.0.0\/1 discards/);
  ce.run('ip route delete 128.0.0.0/1; ip route add default dev wan0 table 7; ip rule add iif map-ce table 7');
  (await doctor(ce)).blames('routes', 'fail', /answers for the hosts on lan0 are routed to wan0/);
});

test('a line without a default route needs some other route', async (t) => {
  const { ce } = new Lab(t);
  ce.up(line, '--table', '9');
  (await doctor(ce)).blames('routes', 'fail', /no route takes IPv4 .* -> .*"ip rule"/);
  ce.run('ip rule add iif lan0 table 9');
  (await doctor(ce)).isClean();
  ce.up(line, '--no-default-route');
  (await doctor(ce)).blames('routes', 'fail', /without --no-default-route/);
});

test('a LAN device that is down, or does not forward, fails', async (t) => {
  const { ce } = new Lab(t);
  ce.up(line);
  ce.run('sysctl -qw net.ipv4.conf.lan0.forwarding=0');
  (await doctor(ce)).blames('forwarding', 'fail', /-> set net.ipv4.conf.lan0.forwarding=1/);
  ce.run('ip link set lan0 down');
  (await doctor(ce)).blames('forwarding', 'fail', /lan0 is down/);
});

test('what a line in use survives is only a warning', async (t) => {
  const lab = await openLine(t, line);
  lab.ce.run(
    'ip -6 route flush default; ip -6 route flush dev mapce.0peer proto 173; sysctl -qw net.ipv6.conf.all.proxy_ndp=0',
  );
  await lab.lan.probe.startStream();
  const verdict = (await doctor(lab.ce))
    .says('ipv6-route', 'warn', /answered all the same/)
    .says('routes', 'warn', /is missing/);
  assert.deepEqual(verdict.having('fail'), []);
});
