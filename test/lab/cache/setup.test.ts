/** Turning the flow cache on and off, and what mapce says about it. */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertCarries, snapshot } from '../support/checks';
import { Lab, ON_QUICKJS, openLine, ROUTER, subscriber, until } from '../support/lab';
import { CACHED } from './support';

const line = subscriber('map-e');
const conntrackSettings = ({ ce }: Lab) => ce.run('grep . /proc/sys/net/netfilter/nf_conntrack_tcp_*');
const check = ({ ce }: Lab) =>
  JSON.parse(ce.tryMapce('doctor', '--json').stdout).checks.find(({ id }) => id === 'cache');

/** How many packets of a download and an upload the cache carries, each way. */
async function cachedOfEcho({ ce, lan }: Lab) {
  const before = ce.status().counters;
  assert.ok(await lan.probe.echo('tcp', 1_000_000));
  const after = ce.status().counters;
  for (const key of ['tx_bytes', 'rx_bytes']) assert.ok(after[key] - before[key] > 1_000_000, `${key} counts all`);
  return ['tx_cached', 'rx_cached'].map((key) => after[key] - before[key]);
}
const carries = (lab: Lab) => until('cached packets', async () => Math.min(...(await cachedOfEcho(lab))) > 0);

test('on a bridge it carries traffic, shows its share, and leaves nothing behind', async (t) => {
  const lab = await openLine(t, line);
  const { ce, lan } = lab;
  ce.mapce('down');
  ce.command = ON_QUICKJS;
  ce.run(`ip link add br-lan type bridge; ip link set br-lan addrgenmode none address 02:00:00:00:00:b1 up
    ip address flush dev lan0; ip link set lan0 master br-lan; ip address add ${ROUTER}/24 dev br-lan`);
  const state = () => `${snapshot(ce).replace(/^ +bridge.*/gm, '')}${conntrackSettings(lab)}`;
  await until('the bridge', () => ce.run('ip link show br-lan').includes('state UP'));
  const before = state();

  ce.up(line, '--offload', 'br-lan');
  await assertCarries(lan, line);
  await carries(lab);
  const { offload, state: word } = ce.status();
  assert.deepEqual(
    { ...offload, share: 0 },
    { devices: ['br-lan'], flows: 20000, bytes: 1971072, share: 0, obstacles: [] },
  );
  assert.equal(word, 'up');
  assert.match(ce.mapce('status'), /^ {2}flow cache: on br-lan; it carried [1-9]\d*% of the packets$/m);
  assert.equal(check(lab).status, 'pass');
  const filters = ce.run('tc filter show dev br-lan ingress');
  ce.up(line, '--offload', 'br-lan');
  assert.equal(ce.run('tc filter show dev br-lan ingress'), filters);

  ce.up(line);
  assert.deepEqual([await cachedOfEcho(lab), ce.status().offload, check(lab)], [[0, 0], undefined, undefined]);
  assert.equal(ce.run('tc qdisc show dev br-lan ingress'), '');
  ce.up(line, '--offload', 'br-lan');
  ce.mapce('down');
  assert.equal(state(), before);
});

test('it stays off where it would skip a shaper, and says why', async (t) => {
  const lab = await openLine(t, line, ...CACHED);
  const { ce } = lab;
  const SHAPERS = [
    ['map-ce root tbf rate 1gbit burst 1m limit 9m', '', /off, because it would skip the shaper on map-ce/],
    ['map-ce ingress', 'tc filter add dev map-ce ingress u32 match u32 0 0 flowid 1:1', /skip the shaper on map-ce/],
  ] as const;
  for (const [qdisc, filter, reason] of SHAPERS) {
    await carries(lab);
    ce.run(`tc qdisc add dev ${qdisc}; ${filter || ':'}`);
    assert.equal(ce.status().state, 'degraded');
    assert.match(check(lab).message, /^it still runs, though /);
    const { stderr } = ce.tryMapce('up', '--wan', 'wan0', '--prefix', line.prefix, '--rule', line.rule, ...CACHED);
    assert.match(stderr, reason);
    assert.deepEqual(await cachedOfEcho(lab), [0, 0]);
    assert.match(ce.status().offload.obstacles[0], reason);
    assert.deepEqual([check(lab).status, check(lab).remedy], ['warn', 'shape the WAN instead']);
    ce.run(`tc qdisc delete dev ${qdisc.split(' ', 2).join(' ')}`);
    ce.up(line, ...CACHED);
  }

  ce.up(line);
  ce.run('tc qdisc add dev lan0 ingress');
  ce.up(line, ...CACHED);
  assert.match(ce.status().offload.obstacles[0], /cannot serve lan0, because a shaper needs its ingress/);
  ce.run('tc qdisc delete dev lan0 ingress');

  ce.up(line, ...CACHED);
  ce.run('for link in lan0 wan0; do tc qdisc add dev $link root tbf rate 1gbit burst 1m limit 9m; done');
  await carries(lab);
  for (const link of ['lan0', 'wan0'])
    assert.ok(Number(/Sent (\d+)/.exec(ce.run(`tc -s qdisc show dev ${link} root`))[1]) > 1_000_000, link);
});

test('a device that cannot be meant is refused, and nothing changes', (t) => {
  const { ce } = new Lab(t);
  ce.run(
    'ip tuntap add vpn mode tun; ip link add br0 type bridge; ip tuntap add port mode tap; ip link set port master br0',
  );
  const state = () => snapshot(ce).replace(/^ +bridge.*/gm, '');
  const before = state();
  for (const [flags, cause] of [
    [['--offload', 'lan0,lan9'], /cannot serve lan9, because there is no such device/],
    [['--offload', 'wan0'], /cannot serve wan0, because it is no LAN device/],
    [['--offload', 'vpn'], /not an Ethernet device/],
    [['--offload', 'port'], /a port of br0; name that instead/],
    [['--offload', 'lan0;reboot'], /--offload: .* is not the name of a network device/],
    [['--offload', ','], /give from 1 to 64 LAN devices/],
    [[...CACHED, '--offload-flows', '0'], /--offload-flows/],
    [['--offload-flows', '100'], /needs --offload/],
  ] as const) {
    const { status, stderr } = ce.tryMapce(
      'up',
      '--wan',
      'wan0',
      '--prefix',
      line.prefix,
      '--rule',
      line.rule,
      ...flags,
    );
    assert.notEqual(status, 0);
    assert.match(stderr, cause);
  }
  assert.equal(state(), before);
});

test('a LAN device serves the cache of one domain', async (t) => {
  const lab = await openLine(t, line, ...CACHED);
  lab.ce.up(subscriber('map-t', 19, 7), ...CACHED, '--name', 'second', '--metric', '9');
  const [first, second] = JSON.parse(lab.ce.mapce('status', '--json')).domains;
  assert.deepEqual([first.offload.devices, second.offload.devices], [['lan0'], []]);
  assert.match(second.offload.obstacles[0], /another domain's cache serves it/);
  lab.ce.mapce('down', '--name', 'second');
  await carries(lab);
});
