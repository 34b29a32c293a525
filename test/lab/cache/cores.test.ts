/** Two cores work on a table that is far too small, and no packet may come out with a mix of two flows. */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MACS, record } from '../../bench/frames';
import { BURST, Generator } from '../../bench/generator';
import { mirror } from '../../bench/guest/tester';
import { build, pathOf } from '../../guests/merged/frames';
import { LAN_HOST, Lab, SECOND_LAN_HOST, SERVER, subscriber, until } from '../support/lab';
import type { Machine } from '../support/machine';
import { CACHED } from './support';

function openRouter(t, flows: number) {
  const lab = new Lab(t);
  lab.lan.run(`ip link set eth0 address ${MACS.host}`);
  lab.isp.run(`ip link set ce0 address ${MACS.isp}`);
  lab.ce.run(`ip link set lan0 address ${MACS.lan0}; ip neighbour replace fe80::1 lladdr ${MACS.isp} dev wan0
    for host in ${LAN_HOST} ${SECOND_LAN_HOST}; do ip neighbour replace $host lladdr ${MACS.host} dev lan0; done`);
  lab.ce.up(subscriber('map-t'), ...CACHED, '--offload-flows', `${flows}`);
  return { lab, generator: new Generator(lab, lab.ce) };
}

/** All flows look alike but for the host's end, and each carries the host's port as its data. */
function frameFrom(host: string, sourcePort: number) {
  const data = Buffer.of(sourcePort >> 8, sourcePort);
  const { packet } = build(pathOf([host, SERVER]), { protocol: 'udp', sourcePort, destinationPort: 9, data }, 0);
  return Buffer.concat([Buffer.from(`${MACS.lan0}${MACS.host}0800`.replaceAll(':', ''), 'hex'), packet]);
}

/** Ends all UDP at the device. Returns a function that lists the distinct values of `key` so far. */
function addSink(machine: Machine, device: string, key: string) {
  machine.run(`nft 'table netdev sink { set seen { typeof ${key}; flags dynamic; size 65535; }
    chain ingress { type filter hook ingress device ${device} priority 0; meta l4proto udp add @seen { ${key} } drop; }; }'`);
  return () => {
    const [, elements = ''] = /elements = \{([^}]*)/.exec(machine.run('nft -n list set netdev sink seen')) ?? [];
    return elements.split(',').map((each) => each.trim().split(' . '));
  };
}

const onBothCores = ({ ce }: Lab, commands: string[]) =>
  ce.run(`${commands.map((each, core) => `taskset -c ${core} ${each} >/dev/null & jobs="$jobs $!"`).join('\n')}
    for job in $jobs; do wait $job; done`);

async function answersTo(lab: Lab, generator: Generator, frames: Buffer[]) {
  const recorded = await record(lab, frames.length);
  lab.ce.run(generator.load(frames, 'lan0')(Math.ceil(frames.length / BURST)));
  return (await recorded()).map(mirror);
}

test('flows that both cores learn, renew and displace keep their own ports', async (t) => {
  const { lab, generator } = openRouter(t, 16);
  const DATA = '@th,64,16';
  const frames = Array.from({ length: 96 }, (_, index) => frameFrom(LAN_HOST, 40_000 + index));
  const answers = await answersTo(lab, generator, frames);
  const [atWan, atLan] = [
    addSink(lab.isp, 'ce0', `udp sport . ${DATA}`),
    addSink(lab.lan, 'eth0', `udp dport . ${DATA}`),
  ];
  // In pairs, since it takes two packets in a row to enter a table that others compete for.
  const replay = (all: Buffer[], device: string) =>
    generator
      .load(
        all.flatMap((each) => [each, each]),
        device,
      )(1500)
      .join(' ');
  const [up, down] = [replay(frames, 'lan0'), replay(answers, 'wan0')];
  const [upBackward, downBackward] = [replay(frames.toReversed(), 'lan0'), replay(answers.toReversed(), 'wan0')];
  for (const end = performance.now() + 2500; performance.now() < end; ) {
    for (const pair of [
      [up, upBackward],
      [down, downBackward],
      [up, downBackward],
    ])
      onBothCores(lab, pair);
  }
  const { tx_cached, rx_cached } = lab.ce.status().counters;
  assert.ok(tx_cached > 0 && rx_cached > 0);
  const expected = answers.map((frame) => `${frame.readUInt16BE(56)} ${frame.readUInt16BE(62)}`);
  assert.deepEqual(
    atWan()
      .map((pair) => pair.map(Number).join(' '))
      .sort(),
    expected.sort(),
  );
  assert.deepEqual(
    atLan().map(([port, data]) => Number(port) - Number(data)),
    Array(frames.length).fill(0),
  );
});

test('a core does not act on an entry that the other has half written', async (t) => {
  const { lab, generator } = openRouter(t, 4);
  const { ce } = lab;
  const OWNERS = [
    [LAN_HOST, '40001'],
    [SECOND_LAN_HOST, '50002'],
  ];
  ce.run(`nft 'table ip one_port { chain out { type nat hook postrouting priority 0
    meta l4proto udp snat to 192.0.0.2:1030; }; }'`);
  const [first, second] = OWNERS.map(([host, port]) => frameFrom(host, Number(port)));
  const down = generator.load(await answersTo(lab, generator, [first]), 'wan0');
  const ups = [first, second].map((frame) => generator.load([frame], 'lan0'));
  addSink(lab.isp, 'ce0', 'udp sport');
  const arrivals = addSink(lab.lan, 'eth0', 'ip daddr . udp dport');
  const [, program] = / id (\d+)/.exec(ce.run('tc filter show dev lan0 ingress'));
  const bpftool = (words: string) => JSON.parse(ce.run(`bpftool --json ${words}`));
  const map = bpftool(`prog show id ${program}`).map_ids.find(
    (id) => bpftool(`map show id ${id}`).name === 'mapce_flows',
  );

  await until(
    'the former owner’s entry to be read while it lasts',
    () => {
      const [former, heir] = ups.map((up): string[] => {
        const script = ['conntrack -F', up(1).join(' '), down(2).join(' ')].map((each) => `${each} >/dev/null`);
        return JSON.parse(ce.run(`${script.join('; ')}; bpftool --json map lookup id ${map} key 0 0 0 0`)).value;
      });
      // Each state that a reader could meet on the way from one to the other, in either order of writing.
      const cuts = former.flatMap((byte, at) => (byte === heir[at] ? [] : at));
      const mixes = cuts.flatMap((at) => [
        [...former.slice(0, at), ...heir.slice(at)],
        [...heir.slice(0, at), ...former.slice(at)],
      ]);
      const updates = [former, ...mixes].map((value) => `map update id ${map} key 0 0 0 0 value ${value.join(' ')}\n`);
      lab.lan.run('nft flush set netdev sink seen');
      onBothCores(lab, [
        `bpftool batch file ${lab.write('updates', updates.join('').repeat(100))}`,
        down(3000).join(' '),
      ]);
      const seen = arrivals();
      for (const each of seen)
        assert.ok(
          OWNERS.some((owner) => `${owner}` === `${each}`),
          `a packet for ${each}`,
        );
      return seen.length === OWNERS.length;
    },
    120,
  );
});
