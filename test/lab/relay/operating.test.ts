/** Changing, watching and removing a relay. */
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { assertFrom, snapshot } from '../support/checks';
import { BR, Lab, ON_QUICKJS, ROOT, requireTools, SERVER, subscriber, until } from '../support/lab';
import { saboteur } from '../support/saboteur';
import { addHomes, addRelay, allowXdp, routeToRelay } from './support/network';

const line = subscriber('map-t');
const other = (number: number) =>
  `type=map-e,ipv6prefix=3fff:${number}::/40,ipv4prefix=198.18.${number}.0/24,ealen=16,br=${BR}`;

async function openRelay(t) {
  const lab = new Lab(t);
  const relay = addRelay(lab);
  routeToRelay(lab);
  allowXdp(lab, relay);
  addHomes(lab, [line]);
  await lab.serve();
  const file = (...rules: string[]) => ['--rules', lab.write('rules', rules.join('\n'))];
  return { lab, relay, file };
}

const forRule = (status, prefix: string) => status.rules.find(({ ipv4_prefix }) => ipv4_prefix === prefix).counters;

test('a running relay', async (t) => {
  const { lab, relay, file } = await openRelay(t);
  const untouched = snapshot(relay);
  assert.deepEqual(relay.status(), { state: 'down' });
  assert.match(relay.relay(...file(line.rule), '--dry-run'), /would:\n {2}create mapce-relay/);
  assert.equal(snapshot(relay), untouched);
  assert.equal(relay.relay(...file(line.rule)), 'the relay is up: 1 rule for 65,536 subscribers\n');

  await t.test('is left alone by the same rules, also under QuickJS', () => {
    const [before, { command }] = [snapshot(relay), relay];
    relay.command = ON_QUICKJS;
    assert.match(relay.relay(...file('# again', line.rule)), /is unchanged/);
    relay.command = command;
    assert.equal(snapshot(relay), before);
  });

  await t.test('changes its rules without losing a packet or a count of the rule that stays', async () => {
    const stream = await lab.lan.probe.startStream({}, 2);
    relay.relay(...file(other(1), line.rule));
    relay.relay(...file(line.rule, other(2), other(3)));
    relay.relay(...file(other(3), line.rule), '--mtu', '1400');
    const { sent, lost } = await lab.lan.probe.stopStream(stream);
    assert.equal(lost, 0);
    const counters = forRule(relay.status(), '192.0.2.0/24');
    assert.deepEqual([counters.upstream_packets, counters.downstream_packets], [sent, sent]);
  });

  await t.test("gives a new rule none of an old rule's counts", () => {
    lab.isp.run('ip route add 198.18.0.0/16 via 100.127.0.2');
    lab.server.run('for port in 80 2000; do echo | socat -u - UDP4-SENDTO:198.18.3.1:$port; done');
    const { downstream_packets, drops } = forRule(relay.status(), '198.18.3.0/24');
    assert.deepEqual([downstream_packets, drops.wrong_port], [1, 1]);
    relay.relay(...file(line.rule));
    relay.relay(...file(line.rule, other(4), other(5), other(6)));
    const { counters } = relay.status();
    assert.deepEqual([counters.downstream_packets, counters.drops.wrong_port], [counters.upstream_packets, 0]);
  });

  await t.test('is left as it is by a bad file or flag', () => {
    const before = snapshot(relay);
    const refusals = [
      [[other(1), 'ipv4prefix=300.0.0.0/8'], [], /rules line 2: /],
      [
        [line.rule, '', other(1), other(1).replace('3fff:1', '3fff:2')],
        [],
        /rules line 4: 198.18.1.0\/24 overlaps .* line 3/,
      ],
      [[line.rule], ['--mtu', '1490'], /does not fit access0/],
    ] as const;
    for (const [rules, flags, message] of refusals) {
      const { status, stderr } = relay.tryMapce(...relay.upArguments(...file(...rules), ...flags));
      assert.equal(status, 1);
      assert.match(stderr, message);
    }
    assert.match(
      relay.tryMapce('relay', 'up', '--access', 'lo', '--uplink', 'nope', '--rule', line.rule).stderr,
      /lo cannot carry/,
    );
    assert.equal(snapshot(relay), before);
  });

  await t.test('shows its counters to people and to Prometheus', () => {
    requireTools('promtool');
    lab.server.run('echo | socat -u - UDP4-SENDTO:192.0.2.18:80');
    assert.match(
      relay.mapce('relay', 'status'),
      /^map-t: 2001:db8::\/40, 192.0.2.0\/24, .*\n.* packets, .*\n.*\n {2}dropped +wrong_port 1$/m,
    );
    const metrics = relay.mapce('relay', 'status', '--prometheus');
    assert.deepEqual(relay.attempt('promtool check metrics', metrics), { status: 0, stdout: '', stderr: '' });
    assert.match(metrics, /^mapce_relay_drops_total\{.*ipv4_prefix="192.0.2.0\/24",reason="wrong_port"\} 1$/m);
    const { upstream_bytes } = relay.status().counters;
    assert.match(
      metrics,
      new RegExp(`^mapce_relay_bytes_total.*"192.0.2.0/24",direction="upstream"} ${upstream_bytes}$`, 'm'),
    );
  });

  await t.test('names what is broken, and `up` mends its own part of that', async () => {
    const faults = [
      ['tc filter delete dev uplink0 ingress', '', /uplink0 has lost a program/],
      ['ip link set mapce-relay-in down', '', /mapce-relay is down/],
      ['ip link delete mapce-relay', '', /no relay is up/],
      ['ip route delete default', `ip route add default via ${relay.subnet}.1`, /no route leads to the IPv4 internet/],
      ['ip -6 route delete default', 'ip route add default via 2001:db8:fffe::1', /no route leads to the subscribers/],
    ] as const;
    for (const [fault, remedy, message] of faults) {
      relay.run(fault);
      const { status, stderr } = relay.tryMapce('relay', 'check');
      assert.equal(status, 1);
      assert.match(stderr, message);
      if (remedy) relay.run(remedy);
      else relay.relay(...file(line.rule));
      assert.equal(relay.mapce('relay', 'check'), 'the relay is healthy\n');
    }
    assertFrom(line, await lab.lan.probe.whoami('udp'));

    lab.isp.run(`ip address flush dev ${relay.uplink}`);
    relay.run(
      `sysctl -qw net.ipv4.neigh.uplink0.retrans_time_ms=20; ip neighbour flush dev uplink0; ping -c1 -W1 ${SERVER} || :`,
    );
    await until('the gateway to be missed', () =>
      /gateway .* does not answer/.test(relay.tryMapce('relay', 'check').stderr),
    );
  });

  await t.test('leaves nothing behind', () => {
    relay.mapce('relay', 'down');
    assert.equal(snapshot(relay), untouched);
    assert.equal(relay.attempt('promtool check metrics', relay.mapce('relay', 'status', '--prometheus')).status, 0);
  });
});

test('a run that is killed after any step loses no traffic, and the next converges', async (t) => {
  const { lab, relay, file } = await openRelay(t);
  const sabotage = saboteur(Object.assign(Object.create(lab), { ce: relay }));
  const untouched = snapshot(relay);
  // Most steps only read. Those that change something are the last of each run.
  const count = (...args: string[]) => {
    sabotage('kill', 1000, args);
    return readFileSync(join(lab.directory, 'calls'), 'utf8').trim().split('\n');
  };
  const first = count(...relay.upArguments(...file(line.rule)));
  relay.mapce('relay', 'down');
  for (const step of [3, first.indexOf('mount') + 1, first.length - 2, first.length - 1]) {
    assert.notEqual(sabotage('kill', step, relay.upArguments(...file(line.rule))).status, 0);
    relay.mapce('relay', 'down');
    assert.equal(snapshot(relay), untouched, `step ${step}`);
  }

  relay.relay(...file(line.rule));
  const stream = await lab.lan.probe.startStream({}, 10);
  const change = count(...relay.upArguments(...file(line.rule, other(1))));
  for (let step = change.indexOf('mount') + 1; step <= change.length; step++) {
    const rules = file(line.rule, other(step));
    assert.notEqual(sabotage('kill', step, relay.upArguments(...rules)).status, 0);
    relay.relay(...rules);
    const { state, xdp, rules: held } = relay.status();
    assert.deepEqual([state, xdp, held[1].ipv4_prefix], ['up', true, `198.18.${step}.0/24`]);
  }
  assert.equal((await lab.lan.probe.stopStream(stream)).lost, 0);
});

test('a table too large for a CE loads, and its bindings count together', async (t) => {
  const { lab, relay, file } = await openRelay(t);
  const bound = subscriber('lw4o6');
  lab.ce.up(bound);
  const rows = Array.from(
    { length: 12_000 },
    (_, at) => `lw4o6,3fff:0:${at.toString(16)}::/56,198.18.${at >> 14}.${(at >> 6) & 255},6,${at & 63},${BR}`,
  );
  assert.match(relay.relay(...file('type,ipv6prefix,ipv4prefix,psidlen,psid,br', ...rows, bound.rule)), /12,001 rules/);
  assertFrom(bound, await lab.lan.probe.whoami('udp'));
  assert.ok(await lab.lan.probe.echo('udp', 3000), 'the slow path finds the binding too');
  assert.deepEqual(
    relay.status().rules.map(({ rule_count, counters }) => [rule_count, counters.upstream_packets]),
    [[12_001, 4]],
  );
});

test('the units are sound, and the npm package has them and the objects', (t) => {
  const { isp } = new Lab(t);
  const units = ['mapce-relay', 'mapce-relay-announce'].map((name) => `systemd/${name}.service`);
  assert.doesNotMatch(isp.attempt(`cd ${ROOT}; systemd-analyze verify --man=no ${units.join(' ')}`).stderr, /mapce/);
  const [{ files }] = JSON.parse(isp.run(`cd ${ROOT}; npm pack --dry-run --ignore-scripts --offline --json`));
  const packed = files.map(({ path }) => path);
  for (const path of [...units, 'systemd/relay/bird.conf', 'dist/relay.bpfel.o', 'dist/relay.bpfeb.o'])
    assert.ok(packed.includes(path), path);
});
