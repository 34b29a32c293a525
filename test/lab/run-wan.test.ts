/** `mapce run` with a WAN that is not ready, and beside other clients and commands. */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Kea } from './support/kea';
import { cable, type Lab, ON_QUICKJS, pings, subscriber, until } from './support/lab';
import { isUp, leaseLine, logs, prepareLine, startClient } from './support/leased-line';
import type { Job } from './support/machine';

const line = subscriber('map-t');

/** With a kernel-made link-local address on the CE's end. */
function addWan({ ce, isp }: Lab, wan: string, port: string) {
  cable([ce, wan], [isp, port]);
  isp.run(`ip link set ${port} addrgenmode none; ip address add fe80::1/64 dev ${port}; ip link set ${port} up`);
}

test('the client waits for a WAN that is absent, down or tentative, and survives its re-creation', async (t) => {
  const { lab, kea } = await prepareLine(t, { line });
  const { ce } = lab;
  await kea.stop();
  ce.run('ip link delete wan0');
  const client = startClient(ce);
  await client.prints(/there is no interface wan0/);
  await logs(client, /wan0 is down/, () => addWan(lab, 'wan0', 'ce0'));
  const bringUp = async () => {
    ce.run('ip link set wan0 addrgenmode none up; ip address add fe80::2/64 dev wan0');
    lab.route(line.prefix);
    return Kea.start(lab, { line, eager: true });
  };

  ce.run('sysctl -qw net.ipv6.conf.wan0.accept_dad=1 net.ipv6.conf.wan0.dad_transmits=2');
  const first = await bringUp();
  await client.prints(/no usable link-local address.*is up/s);
  assert.ok(pings(lab.lan));

  await first.stop();
  ce.run('ip link delete wan0');
  addWan(lab, 'wan0', 'ce0');
  const second = await bringUp();
  await until('a Rebind on the new device', () => second.received('REBIND'));
  await until('IPv4 on the new device', () => pings(lab.lan, undefined, '-W0.2'));
  assert.equal(new Set(client.output.match(/DUID \w+/g)).size, 1);
});

test("the DUID outlasts a change of the WAN's MAC address, a crash and a stop", async (t) => {
  const { lab, kea, client } = await leaseLine(t, { line });
  const { ce } = lab;
  const duidOf = ({ output }: Job) => /as DUID (\w+)/.exec(output)[1];
  const restart = async (mac: string) => {
    ce.run(`ip link set wan0 address ${mac}`);
    lab.isp.run('ip neighbour flush dev ce0');
    const next = startClient(ce);
    await next.prints(/as DUID/);
    return next;
  };

  await client.stop('SIGKILL');
  const second = await restart('02:00:00:00:00:a1');
  await until('a Rebind', () => kea.received('REBIND'));
  await second.stop();
  const third = await restart('02:00:00:00:00:a2');
  await third.prints(isUp(line));
  assert.deepEqual([second, third].map(duidOf), [duidOf(client), duidOf(client)]);
  assert.ok(pings(lab.lan));

  await third.stop();
  ce.run('echo damaged >$MAPCE_RUN_DIR/wan0.duid');
  assert.equal(duidOf(await restart('02:00:00:00:00:a3')), '000300010200000000a3');
});

test('clients on two WANs coexist; a second on one name or WAN is refused; down stops just one', async (t) => {
  const { lab, kea, client } = await leaseLine(t, { line });
  const { ce } = lab;
  const backup = subscriber('map-e', 19, 53);
  addWan(lab, 'wan_1', 'ce1');
  ce.run('ip link set wan_1 up');
  await Kea.start(lab, { line: backup }, 'ce1');
  const other = ce.start([...ce.command, 'run', '--wan', 'wan_1', '--name', 'backup', '--metric', '10']);

  for (const [args, message] of [
    [['run', '--wan', 'wan_1'], /"mapce run" \(process \d+\) is in charge of the domain ce/],
    [['up', '--wan', 'wan0', '--prefix', line.prefix, '--rule', line.rule], /is in charge of the domain ce/],
    [['run', '--wan', 'wan0', '--name', 'twin'], /another DHCPv6 client holds UDP port 546 on wan0/],
  ] as const) {
    const { status, stderr } = ce.tryMapce(...args);
    assert.equal(status, 1);
    assert.match(stderr, message);
  }
  await other.prints(isUp(backup));
  assert.ok(pings(lab.lan));

  ce.mapce('down', '--name', 'ce');
  assert.equal(await client.exited, 0);
  await until('the Release', () => kea.received('RELEASE'));
  assert.deepEqual(
    JSON.parse(ce.mapce('status', '--json')).domains.map(({ name }) => name),
    ['backup'],
  );
  assert.ok(other.running);

  ce.command = ON_QUICKJS;
  assert.match(ce.tryMapce('run', '--wan', 'wan0').stderr, /"run" needs Node/);
  ce.mapce('down');
  assert.equal(await other.exited, 0);
});
