import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertCarries } from './support/checks';
import {
  LAN_HOST,
  Lab,
  MAPCE,
  MODES,
  ON_QUICKJS,
  openLine,
  pings,
  requireTools,
  SERVER,
  startRelay,
  subscriber,
} from './support/lab';

test('status shows one screen, and --json the same', async (t) => {
  const { lan, ce } = await openLine(t, subscriber('map-e'), '--reserve', '1232-1233');
  assert.ok(pings(lan));
  assert.equal(
    ce.mapce('status'),
    `domain: ce
  state: up
  device: map-ce on wan0, MTU 1460
  mechanism: map-e, hub and spoke
  prefix: 2001:db8:12:3400::/56
  map address: 2001:db8:12:3400:0:c000:212:34
  relay: 2001:db8:ffff::1
  ipv4: 192.0.2.18
  psid: 52 (length 8, offset 6)
  ports: 252 in 63 ranges (1232-1235, 2256-2259 ... 64720-64723)
  reserved: 1232-1233
  pool: 1 of 250 ports in use by 1 flow
  lease: none (static)
  received: 84 B in 1 packet
  sent: 124 B in 1 packet
  dropped: none
`,
  );
  const { state, mode, ipv4, ipv6, port_count, pool, counters } = ce.status();
  assert.deepEqual(
    [state, mode, ipv4, ipv6, port_count, pool.size, pool.used, counters.rx_bytes, counters.tx_packets],
    ['up', 'map-e', '192.0.2.18', '2001:db8:12:3400:0:c000:212:34', 252, 250, 1, 84, 1],
  );

  ce.run('ip route delete default');
  assert.match(ce.mapce('status'), /state: degraded\n {2}problem: .*add the route default dev map-ce/);
  ce.run('ip link delete map-ce');
  assert.equal(ce.status().state, 'down');
});

test('without root, a command that needs it says so', (t) => {
  const { ce } = new Lab(t);
  const { status, stderr } = ce.attempt(['setpriv', '--bounding-set=-net_admin', process.execPath, MAPCE, 'down']);
  assert.match(stderr, /run it as root/);
  assert.equal(status, 1);
});

for (const mode of MODES) {
  test(`calc, up, status and down work under QuickJS for ${mode}`, async (t) => {
    requireTools('qjs');
    const line = subscriber(mode);
    const lab = new Lab(t);
    const { ce } = lab;
    await Promise.all([lab.serve(), startRelay(lab, line)]);
    ce.command = ON_QUICKJS;

    assert.equal(JSON.parse(ce.mapce('calc', '--prefix', line.prefix, '--rule', line.rule, '--json')).ipv6, line.ipv6);
    ce.up(line);
    await assertCarries(lab.lan, line);
    assert.match(ce.up(line), /is unchanged/);
    assert.ok(ce.status().counters.rx_packets >= 3);
    ce.mapce('down');
    assert.ok(!pings(lab.lan));
    assert.doesNotMatch(ce.run('ip link; nft list tables'), /map-|mapce\.|table/);
  });
}

test('QuickJS stores and prints addresses whose top bit is set', (t) => {
  const { ce } = new Lab(t);
  ce.command = ON_QUICKJS;
  const rule = 'type=map-e,ealen=16,ipv4prefix=192.0.2.0/24,ipv6prefix=fd00::/40,br=fd01::1';
  ce.up({ prefix: 'fd00:0:12:3400::/56', rule });
  const { state, br, ipv6 } = ce.status();
  assert.deepEqual([state, br, ipv6], ['up', 'fd01::1', 'fd00:0:12:3400:0:c000:212:34']);
});

test('among thousands of flows, QuickJS finds the busiest destination, and up keeps them all', (t) => {
  const lab = new Lab(t);
  const { ce } = lab;
  ce.command = ON_QUICKJS;
  ce.up(subscriber('map-e'));
  const flow = (remote: string, at: number) =>
    `-I -p udp -t 600 -s ${LAN_HOST} -d ${remote} --sport ${2000 + at} --dport 53 ` +
    `-r ${remote} -q 192.0.0.2 --reply-port-src 53 --reply-port-dst ${1024 + (at % 250)}\n`;
  const flows = Array.from({ length: 10_000 }, (_, at) => flow(at < 60 ? SERVER : `11.0.${at >> 8}.${at & 255}`, at));
  ce.run(['conntrack', '--load-file', lab.write('flows', flows.join(''))]);
  ce.up(subscriber('map-e'), '--reserve', '2256');
  const { pool } = ce.status();
  assert.deepEqual([pool.flows, pool.busiest], [10_000, { protocol: 'udp', address: SERVER, port: 53, flows: 60 }]);
});
