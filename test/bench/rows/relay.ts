/** The border relay's rows. docs/relay.md gives the method. */
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { runInGuest } from '../../guests/qemu';
import { addRelay } from '../../lab/relay/support/network';
import { type Lab, MAPCE, ROOT } from '../../lab/support/lab';
import { against, type Figure, label, type Result, ratio } from '../figure';
import { PER_RULE, ruleFile } from '../relay/population';
import {
  FILES,
  type Lane,
  type Lanes,
  laneRates,
  mapce,
  nothing,
  openLanes,
  plainForwarding,
  tayga,
} from '../relay/rig';
import { DIRECTIONS } from '../rig';
import { MODES } from '../routers';
import { bestOf, UNDISTURBED } from '../stream';

const HOOKS = [
  { hook: 'XDP', xdp: true, target: 2 },
  { hook: 'tc', xdp: false, target: 1 },
];
const named = (mode: string) => (mode === 'lw4o6' ? mode : label(mode));

function compare(words: string, own: Lanes, other: Lanes, rates: Map<Lane, number>, target: number) {
  return DIRECTIONS.map((direction) => {
    const [rate, base] = [rates.get(own[direction]), rates.get(other[direction])];
    return ratio(words.replace('*', direction), rate / base, target, against(rate, base));
  });
}

async function smallPackets(open: () => Lab): Promise<Result> {
  const lab = open();
  const [plain, translator] = [await openLanes(lab, plainForwarding), await openLanes(lab, tayga)];
  const bare = await openLanes(lab, nothing);
  const ours = [];
  for (const each of HOOKS)
    for (const mode of MODES) ours.push({ ...each, mode, lanes: await openLanes(lab, mapce(mode, each.xdp)) });
  const rates = await laneRates(bare, [plain, translator, ...ours.map(({ lanes }) => lanes)], 30, 6400);
  const figures = ours.flatMap(({ mode, hook, lanes, target }) =>
    compare(`${hook}, ${label(mode)} *, against plain forwarding`, lanes, plain, rates, target),
  );
  const slowest = ours.find(({ mode, xdp }) => mode === 'map-t' && !xdp).lanes;
  const [making, forwarding] = [bare.up, plain.up].map((lane) => 1e9 / rates.get(lane));
  const basis = `${making.toFixed(0)} ns against ${forwarding.toFixed(0)} ns`;
  const taken = ratio(
    'Making a frame, which is taken off, against plain forwarding',
    making / forwarding,
    undefined,
    basis,
  );
  return { figures: [...figures, ...compare('tc, MAP-T *, against tayga', slowest, translator, rates, 1), taken] };
}

async function million(open: () => Lab): Promise<Result> {
  const figures = [];
  for (const [mode, subscribers, what] of [
    ['map-t', 1000 * PER_RULE, '1,000 rules'],
    ['lw4o6', 1_000_000, 'a million bindings'],
  ] as const) {
    for (const { hook, xdp } of HOOKS) {
      const lab = open();
      const [one, many] = [
        await openLanes(lab, mapce(mode, xdp)),
        await openLanes(lab, mapce(mode, xdp, subscribers), subscribers),
      ];
      const rates = await laneRates(await openLanes(lab, nothing), [one, many], 32, 64_000);
      figures.push(...compare(`${hook}, ${named(mode)} *, ${what} against one subscriber`, many, one, rates, 0.8));
      lab.close();
    }
  }
  return { figures };
}

/** Packets for each second of the wall clock, since CPU time would not show whether the cores worked at once. */
function wallRate(lane: Lane, cores: number, packets: number) {
  const senders = Array.from({ length: cores }, (_, core) => `${lane.command(packets, core).join(' ')} &`);
  const [program, ...args] = [...UNDISTURBED, 'sh', '-c', `${senders.join(' ')} wait`];
  const times = execFileSync(program, args, { encoding: 'utf8' })
    .trim()
    .split('\n')
    .flatMap((line) => line.split(' ').slice(1).map(Number));
  return (cores * packets) / (Math.max(...times) - Math.min(...times));
}

async function twoCores(open: () => Lab): Promise<Result> {
  const lab = open();
  const figures = [];
  for (const { hook, xdp } of HOOKS) {
    const packets = 320_000;
    const lanes = await openLanes(lab, mapce('map-e', xdp, PER_RULE), PER_RULE, 2);
    for (const direction of DIRECTIONS) {
      const best = await bestOf(4, [1, 2], (cores) => 1 / wallRate(lanes[direction], cores, packets));
      const [one, two] = [1 / best.get(1), lanes[direction].delivery(2 * packets) / best.get(2)];
      figures.push(ratio(`${hook}, MAP-E ${direction}, two cores against one`, two / one, 1.8, against(two, one)));
    }
  }
  return { figures };
}

/** Runs before the bundle, and prints the peak of its own process. */
const REPORT_PEAK = "process.on('exit', () => console.log(require('fs').readFileSync('/proc/self/status', 'utf8')))";

function load(lab: Lab, bindings: number) {
  const relay = addRelay(lab);
  const rules = lab.write('rules', ruleFile('lw4o6', bindings));
  relay.command = [process.execPath, '--require', lab.write('peak.js', REPORT_PEAK), MAPCE];
  const start = performance.now();
  const output = relay.relay('--rules', rules);
  const milliseconds = performance.now() - start;
  const programs = [...relay.run('tc filter show dev mapce-relay ingress').matchAll(/ id (\d+)/g)];
  const shown = (kind: string, id: unknown) => JSON.parse(relay.run(`bpftool --json ${kind} show id ${id}`));
  const maps = new Set(programs.flatMap(([, id]) => shown('prog', id).map_ids));
  const kernel = [...maps].reduce((sum: number, id) => sum + shown('map', id).bytes_memlock, 0);
  lab.close();
  return { milliseconds, peak: (Number(/VmHWM:\s*(\d+)/.exec(output)[1]) * 1024) / 1e6, kernel: kernel / 1e6 };
}

async function loading(open: () => Lab): Promise<Result> {
  const [one, tenth, whole] = [1, 100_000, 1_000_000].map((bindings) => load(open(), bindings));
  const memory = ({ peak, kernel }) => peak + kernel;
  const parts = ({ peak, kernel }) => `${peak.toFixed(0)} MB in Node, ${kernel.toFixed(0)} MB in the kernel`;
  const figures = (name: string, run: typeof one, share?: number): Figure[] => [
    { name: `Loading ${name}, time`, value: run.milliseconds, unit: 'ms', atMost: share && 60_000 * share, basis: '' },
    {
      name: `Loading ${name}, memory`,
      value: memory(run),
      unit: 'MB',
      atMost: share && 1000 * share,
      basis: parts(run),
    },
  ];
  return {
    figures: [
      ...figures('a million bindings', whole, 1),
      ...figures('100,000 bindings', tenth, 0.1),
      ...figures('one binding', one),
    ],
  };
}

async function inGuest(): Promise<Result> {
  let measured: { kernel: string; costs: Record<string, Record<string, number>> };
  await runInGuest('amd64', join(__dirname, '../relay/guest.ts'), {
    files: Object.fromEntries(FILES.map((path) => [path, join(ROOT, path)])),
    collect(directory) {
      measured = JSON.parse(readFileSync(join(directory, 'costs.json'), 'utf8'));
    },
  });
  const { kernel, costs } = measured;
  const figures = HOOKS.flatMap(({ hook }) =>
    Object.entries({ 'MAP-T': 'Jool', 'MAP-E': 'ip6_tunnel' }).flatMap(([mode, peer]) =>
      DIRECTIONS.map((direction) => {
        const [own, other] = [costs[`${mode}, ${hook}`][direction], costs[peer][direction]];
        const basis = `${own.toLocaleString('en')} against ${other.toLocaleString('en')}`;
        return ratio(`Fewer instructions, ${hook}, ${mode} ${direction}, against ${peer}`, other / own, 1, basis);
      }),
    ),
  );
  return { figures, platform: `Linux ${kernel} under QEMU` };
}

export const RELAY_ROWS = {
  relay: smallPackets,
  relayscale: million,
  relaycores: twoCores,
  relayload: loading,
  relayguest: inGuest,
};
