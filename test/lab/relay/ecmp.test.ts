/** Two relays behind ECMP, each announced by BIRD with the configuration and the units that the package ships. */
import assert from 'node:assert/strict';
import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { BR, Lab, MAPCE, ROOT, requireTools, SERVER, subscriber, until } from '../support/lab';
import type { Machine } from '../support/machine';
import { addHomes, addRelay, type BorderRelay, POOL } from './support/network';

const shipped = (path: string) => readFileSync(join(ROOT, 'systemd', path), 'utf8');
const commandOf = (unit: string, key: string) =>
  new RegExp(`^${key}=/usr/bin/env mapce (.*)$`, 'm').exec(shipped(`${unit}.service`))[1];

function startBird(lab: Lab, machine: Machine, name: string, configuration: string) {
  const [path, socket] = [lab.write(`${name}/bird.conf`, configuration), join(lab.directory, name, 'socket')];
  machine.start(['bird', '-f', '-c', path, '-s', socket]);
  return socket;
}

function startRouter(lab: Lab, relays: BorderRelay[]) {
  const session = (neighbour: string, channel: string) =>
    `protocol bgp { local as 65000; neighbor ${neighbour} as 65001; bfd on; passive; ${channel} { import all; export none; }; }`;
  const parts = [
    'router id 203.0.113.1; protocol device { } protocol bfd { interface "*" { interval 200 ms; multiplier 25; }; }',
    ...['ipv4', 'ipv6'].map((channel) => `protocol kernel { merge paths on; ${channel} { export all; }; }`),
    ...relays.flatMap(({ ipv4 }, at) => [session(ipv4, 'ipv4'), session(`2001:db8:fffe:${at}::2`, 'ipv6')]),
  ];
  mkdirSync(join(lab.directory, 'router'));
  lab.isp.run('sysctl -qw net.ipv4.fib_multipath_hash_policy=1');
  startBird(lab, lab.isp, 'router', parts.join('\n'));
}

function startRelay(lab: Lab, relay: BorderRelay, number: number, rules: string) {
  const name = `relay${number}`;
  const mapce = `${process.execPath} ${MAPCE}`;
  const options = `MAPCE_OPTIONS='--access access0 --uplink uplink0 --rules ${rules}'`;
  relay.run(`${options}; ${mapce} ${commandOf('mapce-relay', 'ExecStart')}`);
  mkdirSync(join(lab.directory, name));
  lab.write(`${name}/mapce-relay.conf`, relay.mapce('relay', 'bird', '--rules', rules));
  // A test machine may stall for longer than a real relay's BFD allows.
  const configuration = shipped('relay/bird.conf')
    .replaceAll('100.127.0.', `${relay.subnet}.`)
    .replace('fffe::1', `fffe:${number}::1`)
    .replace('200 ms;', '200 ms; multiplier 25;');
  const socket = startBird(lab, relay, name, configuration);
  return relay.start(`exec ${mapce} ${commandOf('mapce-relay-announce', 'ExecStart')} --socket ${socket}`);
}

/** Each stream echoes a counter for as long as it lives, and the program prints how far each has got. */
const STREAMS = `const streams = Array.from({ length: 16 }, () => {
  const stream = { sent: 0, received: 0 };
  const socket = require('net').connect(7, '${SERVER}');
  const send = () => socket.write(Buffer.alloc(20000).map(() => stream.sent++ % 251));
  socket.on('connect', send).on('close', () => process.exit(1)).on('data', (data) => {
    if (!data.every((byte) => byte === stream.received++ % 251)) process.exit(2);
    if (stream.received === stream.sent) setTimeout(send, 20);
  });
  return stream;
});
setInterval(() => console.log(JSON.stringify(streams.map(({ received }) => received))), 100);`;

test('with two relays under load, one can be taken away or break, and no TCP stream does', async (t) => {
  requireTools('bird birdc');
  const lab = new Lab(t);
  const line = subscriber('map-e');
  const relays = [0, 1].map((number) => addRelay(lab, number));
  addHomes(lab, [line]);
  await lab.serve();
  startRouter(lab, relays);
  const checks = relays.map((relay, number) => startRelay(lab, relay, number, lab.write('rules', line.rule)));

  const paths = () =>
    [`-4 route show ${POOL}`, `-6 route show ${BR}`].map((query) =>
      lab.isp
        .run(`ip ${query}`)
        .match(/(upl|acc)\d/g)
        ?.sort()
        .join(' '),
    );
  const converges = (...expected: string[]) =>
    until(
      () => `${expected}, not ${paths()}`,
      () => `${paths()}` === `${expected}`,
      60,
    );
  await converges('upl0 upl1', 'acc0 acc1');

  const load = lab.lan.start([process.execPath, '-e', STREAMS]);
  const progress = (): number[] => JSON.parse(load.output.match(/\[.*\]/g)?.at(-1) ?? '[0]');
  async function allAdvance() {
    const before = progress();
    await until(
      'every stream to advance',
      () => {
        assert.ok(load.running, `a stream broke:\n${load.output.slice(-500)}`);
        return progress().every((received, at) => received > (before[at] ?? 0) + 100_000);
      },
      60,
    );
  }
  await allAdvance();
  for (const relay of relays) assert.ok(relay.status().counters.downstream_packets > 100, 'both relays carry streams');

  // Broken without notice: its health check withdraws it.
  relays[0].run('tc filter delete dev uplink0 ingress');
  await checks[0].prints(/withdrawn: uplink0 has lost a program/);
  await converges('upl1', 'acc1');
  await allAdvance();

  relays[0].relay('--rule', line.rule);
  await converges('upl0 upl1', 'acc0 acc1');
  // Taken away in the units' order.
  assert.equal(await checks[1].stop(), 0);
  await converges('upl0', 'acc0');
  relays[1].mapce(...commandOf('mapce-relay', 'ExecStop').split(' '));
  await allAdvance();
});
