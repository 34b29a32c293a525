import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertCarries, assertFrom, assertOnlyFrom, snapshot } from './support/checks';
import { Lab, MODES, openLine, pings, SERVER, startRelay, subscriber, until, wholeAddress } from './support/lab';

const line = subscriber('map-t');
const whole = wholeAddress('map-t');

test('applying the same rule again touches nothing and loses no packet', async (t) => {
  const { lan, ce } = await openLine(t, line);
  const before = snapshot(ce);
  const stream = await lan.probe.startStream();
  for (let round = 0; round < 3; round++) assert.match(ce.up(line), /is unchanged/);
  assert.equal((await lan.probe.stopStream(stream)).lost, 0);
  assert.equal(snapshot(ce), before);
});

test('a new reservation keeps running flows and the counters', async (t) => {
  const { lan, ce } = await openLine(t, line);
  // NAT keeps a port that lies in its range, so this flow holds the second port of the set.
  assert.equal((await lan.probe.whoami('udp', { localPort: 1025 }))?.port, 1233);
  ce.up(line, '--reserve', '1232');
  assert.equal((await lan.probe.whoami('udp', { localPort: 1025 }))?.port, 1233);
  assert.equal(ce.status().counters.tx_packets, 2);
});

test('a flow whose port leaves the pool gets another', async (t) => {
  const { lan, ce } = await openLine(t, line);
  const localPort = 1024 + 251;
  assert.equal((await lan.probe.whoami('udp', { localPort }))?.port, 64723);
  ce.up(line, '--reserve', '64723');
  const seen = await lan.probe.whoami('udp', { localPort });
  assertFrom(line, seen);
  assert.notEqual(seen.port, 64723);
});

const moves = [
  ...MODES.map((mode) => [`a new ${mode} prefix`, subscriber(mode), subscriber(mode, 19, 7)] as const),
  ['a new mechanism', line, subscriber('map-e', 19, 7)],
  ['a whole address', line, whole],
  ['a shared address', whole, line],
] as const;
for (const [name, from, to] of moves) {
  test(`running flows continue from ${name}`, async (t) => {
    const lab = await openLine(t, from);
    const stream = await lab.lan.probe.startStream();
    const ping = lab.lan.start(['ping', '-ni', '0.05', SERVER]);
    await ping.prints(/bytes from/);

    await lab.relay.stop();
    lab.ce.up(to);
    await startRelay(lab, to);
    ping.output = '';
    const { received } = await lab.lan.probe.readStream(stream);
    await until('the flow to go on', async () => (await lab.lan.probe.readStream(stream)).received > received);
    await ping.prints(/bytes from/);

    assertFrom(to, (await lab.lan.probe.stopStream(stream)).last);
    await assertCarries(lab.ce, to);
    assertOnlyFrom(lab, from, to);
    assert.deepEqual(lab.ce.run('ip -br -4 address show map-ce').match(/[\d.]+(?=\/32)/g), [to.ipv4]);
    assert.equal(lab.ce.run('ip -6 route show proto 173; ip -6 neighbour show proxy').match(/^2001/gm).length, 2);
  });
}

test('lw4o6 forgets its flows when the address changes, and MAP keeps them', async (t) => {
  const { lan, ce } = new Lab(t);
  for (const mode of ['map-e', 'lw4o6'] as const) {
    ce.up(subscriber(mode));
    await lan.probe.whoami('udp', { wait: 1 });
    await until('the flow', () => ce.status().pool.flows === 1);
    ce.up(subscriber(mode, 19));
    assert.equal(ce.status().pool.flows, mode === 'lw4o6' ? 0 : 1);
  }
});

test('invalid input is refused before anything changes', async (t) => {
  const { ce } = await openLine(t, line);
  ce.run('ip link add map-taken type veth peer name other');
  const [before, status] = [snapshot(ce), ce.mapce('status')];
  const up = (changed: object) => {
    const flags = { wan: 'wan0', prefix: line.prefix, rule: line.rule, ...changed };
    return ce.tryMapce('up', ...Object.entries(flags).map(([flag, value]) => `--${flag}${value && `=${value}`}`));
  };
  const cases = [
    [{ prefix: '2001:db9::/56' }, /2001:db9::\/56/],
    [{ wan: 'nothing0' }, /no network device nothing0/],
    [{ wan: 'wan0"; flush ruleset' }, /not the name of a network device/],
    [{ wan: 'lan0' }, /lan0 has no IPv6 route to the relay/],
    [{ mtu: '1500' }, /MTU of 1500 does not fit.*1480 or less/],
    [{ mtu: '68' }, /--mtu must be a whole number from 576/],
    [{ reserve: '1-65535' }, /all 252 ports of the set are reserved/],
    [{ reserve: 'http' }, /--reserve: a port must be/],
    [{ 'no-nat': '' }, /shared with other subscribers/],
    [{ name: '../x' }, /cannot name a domain/],
    [{ name: 'taken' }, /map-taken exists that mapce did not make/],
    [{ name: 'twin' }, /already has this MAP address/],
    [{ rule: line.rule.replace('192.0.2.0', '127.0.0.0') }, /127.0.0.18, which no host can have/],
  ] as const;
  for (const [changed, message] of cases) {
    const { status, stderr } = up(changed);
    assert.match(stderr, message);
    assert.equal(status, 1);
  }
  assert.equal(snapshot(ce), before);
  assert.equal(ce.mapce('status'), status);
});

test('a reserved port outside the set gets a warning with usable ports', (t) => {
  const { ce } = new Lab(t);
  const { stderr } = ce.tryMapce('up', '--wan=wan0', `--prefix=${line.prefix}`, `--rule=${line.rule}`, '--reserve=443');
  assert.match(stderr, /warning: 443 .*outside the port set.*64720-64723/);
});

test('--dry-run prints the plan and changes nothing', (t) => {
  const { ce } = new Lab(t);
  const before = snapshot(ce);
  const plan = ce.up(line, '--dry-run');
  assert.match(plan, /snat to 192\.0\.0\.2:1024-1275/);
  assert.match(plan, /would:\n {2}create map-ce with an MTU of 1480\n/);
  assert.equal(snapshot(ce), before);
  assert.equal(ce.mapce('status'), 'No domain is configured.\n');
});

test("down removes all that mapce made, and nothing of the user's", async (t) => {
  const lab = new Lab(t);
  const { ce } = lab;
  await Promise.all([lab.serve(), startRelay(lab, line)]);
  ce.run(`sysctl -qw net.ipv4.ip_forward=0; ip route add default via 100.64.9.1 dev wan0 onlink
    ip route add unreachable 2001:db8:77::/48; ip neighbour add proxy 2001:db8::77 dev wan0
    nft 'table ip theirs { chain out { type nat hook postrouting priority srcnat; masquerade; }; }'`);
  const handles = (text: string) => text.replace(/ # handle \d+/g, '');
  const untouched = handles(snapshot(ce));
  ce.up(line);
  await assertCarries(lab.lan, line);
  ce.mapce('down');
  assert.equal(handles(snapshot(ce)), untouched);
  assert.equal(ce.run('find $MAPCE_RUN_DIR -type f; conntrack -L --reply-dst 192.0.0.2'), '');

  ce.run('tc qdisc add dev wan0 clsact; tc filter add dev wan0 ingress protocol ip u32 match u32 0 0 flowid 1:1');
  const withFilter = handles(snapshot(ce));
  ce.up(line);
  assert.ok(pings(lab.lan));
  ce.mapce('down');
  ce.mapce('down');
  assert.equal(handles(snapshot(ce)), withFilter);
});
