/** Judges the instruction counts that `make bench-guest` has just written. */
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../../lab/support/lab';
import { type Figure, label, type Result, ratio } from '../figure';
import { DIRECTIONS } from '../rig';
import { MODES } from '../routers';

/** Ours, theirs, the words for both, and the target. */
const COMPARISONS: [string, string, string, number?][] = [
  ['mapce-map-t-cached', 'nat46-offload', 'MAP-T cached *, against nat46 offloaded', 2],
  ['mapce-map-e-cached', 'ip6_tunnel-offload', 'MAP-E cached *, against ip6_tunnel offloaded', 2],
  ['mapce-map-t-cached', 'nat', 'MAP-T cached *, against plain NAT'],
  ['mapce-map-e-cached', 'nat', 'MAP-E cached *, against plain NAT'],
  ['mapce-map-t', 'nat46', 'MAP-T *, against nat46', 1.25],
  ['mapce-map-e', 'ip6_tunnel', 'MAP-E *, against ip6_tunnel', 1.1],
  ['mapce-map-t', 'jool', 'MAP-T *, against Jool'],
  ['mapce-map-t', 'nat', 'MAP-T *, against plain NAT'],
  ['mapce-map-e', 'nat', 'MAP-E *, against plain NAT'],
  ['mapce-map-t-offload', 'nat', 'MAP-T * offloaded, against plain NAT'],
  ['mapce-map-e-offload', 'nat', 'MAP-E * offloaded, against plain NAT'],
];

const CPUS = { mips: 'big-endian MIPS', arm64: '64-bit ARM' };

/** Ours, the kind of network card, the words for both, and the target. */
const BULK: [string, string, string, number?][] = [
  ['bulk-map-t-cached', 'checksum', 'MAP-T cached *', 1],
  ['bulk-map-e-cached', 'checksum', 'MAP-E cached *', 1],
  ['bulk-map-t', 'checksum', 'MAP-T *', 1.15],
  ['bulk-map-e', 'checksum', 'MAP-E *', 1.15],
  ['bulk-map-t', 'tso', 'MAP-T *, cards with TSO', 1.15],
  ['bulk-map-e', 'tso', 'MAP-E *, cards with TSO', 1.15],
  ['bulk-map-t', 'bare', 'MAP-T *, cards without offloads'],
  ['bulk-map-t-chained', 'checksum', 'MAP-T *, fraglist GRO left on'],
  ['bulk-map-t-chained', 'bare', 'MAP-T *, the same, without offloads'],
];

const against = (own: number, other: number) => `${own.toLocaleString('en')} against ${other.toLocaleString('en')}`;

function bulkFigures(routers): Figure[] {
  return BULK.flatMap(([ours, card, words, atMost]) =>
    DIRECTIONS.map((direction) => {
      const [own, other] = [routers[ours][card][direction], routers['bulk-nat'][card][direction]];
      const name = `TCP bulk, times plain NAT's instructions, ${words.replace('*', direction)}`;
      return { name, value: own / other, unit: '×', atMost, basis: against(own, other) };
    }),
  );
}

const read = (name: string) => JSON.parse(readFileSync(join(ROOT, `build/bench/${name}.json`), 'utf8'));

function fewer(routers, comparisons: typeof COMPARISONS): Figure[] {
  return comparisons
    .filter(([, theirs]) => theirs in routers)
    .flatMap(([ours, theirs, words, target]) =>
      DIRECTIONS.map((direction) => {
        const [own, other] = [routers[ours][direction], routers[theirs][direction]];
        return ratio(`Fewer instructions, ${words.replace('*', direction)}`, other / own, target, against(own, other));
      }),
    );
}

function againstOffload(routers): Figure[] {
  return MODES.flatMap((mode) =>
    DIRECTIONS.map((direction) => {
      const [own, other] = [routers[`mapce-${mode}-cached`][direction], routers['nat-offload'][direction]];
      const name = `Times the instructions of offloaded NAT, ${label(mode)} cached ${direction}`;
      return { name, value: own / other, unit: '×', atMost: 1.25, basis: against(own, other) };
    }),
  );
}

function otherCpus(): Figure[] {
  return Object.entries(CPUS).flatMap(([cpu, words]) => {
    if (existsSync(join(ROOT, `build/bench/cpu-${cpu}.json`))) {
      const wordsFor = (mode: string) => `${label(mode)} cached * on ${words}, against plain NAT`;
      return fewer(
        read(`cpu-${cpu}`).routers,
        MODES.map((mode) => [`mapce-${mode}-cached`, 'nat', wordsFor(mode), 1.3]),
      );
    }
    console.log(`  NOT MEASURED: ${words}; run "make bench-${cpu}" first`);
    return [];
  });
}

export async function guest(): Promise<Result> {
  const { kernel, routers } = read('guest');
  if (!routers.nat46) console.log('  NOT MEASURED: nat46; NAT46=FILE names a module built for the guest');
  if (!routers.jool) console.log('  NOT MEASURED: Jool, which is built only for the Debian kernel');
  const figures = [...againstOffload(routers), ...otherCpus(), ...fewer(routers, COMPARISONS), ...bulkFigures(routers)];
  return { figures, platform: `Linux ${kernel} under QEMU` };
}
