/** Judges the instruction counts that `make bench-guest` has just written. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../../lab/support/lab';
import { type Figure, type Result, ratio } from '../figure';
import { DIRECTIONS } from '../rig';

/** Ours, theirs, the words for both, and the target. */
const COMPARISONS: [string, string, string, number?][] = [
  ['mapce-map-e', 'ip6_tunnel', 'MAP-E *, against ip6_tunnel', 1.1],
  ['mapce-map-t', 'nat46', 'MAP-T *, against nat46', 1.25],
  ['mapce-map-t', 'jool', 'MAP-T *, against Jool'],
  ['mapce-map-t', 'nat', 'MAP-T *, against plain NAT'],
  ['mapce-map-e', 'nat', 'MAP-E *, against plain NAT'],
  ['mapce-map-t-offload', 'nat', 'MAP-T * offloaded, against plain NAT'],
  ['mapce-map-e-offload', 'nat', 'MAP-E * offloaded, against plain NAT'],
  ['mapce-map-t-offload', 'nat-offload', 'MAP-T *, against NAT, both offloaded'],
  ['mapce-map-e-offload', 'nat-offload', 'MAP-E *, against NAT, both offloaded'],
];

/** Ours, the kind of network card, the words for both, and the target. */
const BULK: [string, string, string, number?][] = [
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

export async function guest(): Promise<Result> {
  const { kernel, routers } = JSON.parse(readFileSync(join(ROOT, 'build/bench/guest.json'), 'utf8'));
  if (!routers.nat46) console.log('  NOT MEASURED: nat46; NAT46=FILE names a module built for the guest');
  if (!routers.jool) console.log('  NOT MEASURED: Jool, which is built only for the Debian kernel');
  const figures = COMPARISONS.filter(([, theirs]) => theirs in routers).flatMap(([ours, theirs, words, target]) =>
    DIRECTIONS.map((direction) => {
      const [own, other] = [routers[ours][direction], routers[theirs][direction]];
      return ratio(`Fewer instructions, ${words.replace('*', direction)}`, other / own, target, against(own, other));
    }),
  );
  return { figures: [...figures, ...bulkFigures(routers)], platform: `Linux ${kernel} under QEMU` };
}
