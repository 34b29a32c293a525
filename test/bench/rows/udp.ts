/** Small UDP packets of one flow on one core. */
import type { Lab } from '../../lab/support/lab';
import { against, label, type Result, ratio } from '../figure';
import { flows } from '../frames';
import { printDifference, profile } from '../profile';
import { DIRECTIONS, openRig, type Rig } from '../rig';
import { CACHE_TARGETS, cached, MODES, mapce, plainNat, tayga } from '../routers';
import { packetRates, type Stream } from '../stream';

const NAT = 'plain NAT';
const nanoseconds = (rate: number) => `${(1e9 / rate).toFixed(0)} ns`;

function printProfiles(rigs: Record<string, Rig>, rates: Map<Stream, number>) {
  for (const direction of DIRECTIONS) {
    const times = (name: string) => profile(rigs[name][direction], rates.get(rigs[name][direction]));
    const baseline = times(NAT);
    for (const name of Object.keys(rigs).filter((each) => each.startsWith('MAP')))
      printDifference(`${name} ${direction}`, times(name), baseline);
  }
}

export async function udp(open: () => Lab): Promise<Result> {
  const contenders = {
    [NAT]: plainNat,
    'MAP-T cached': cached('map-t'),
    'MAP-E cached': cached('map-e'),
    'MAP-T': mapce('map-t'),
    'MAP-E': mapce('map-e'),
    tayga,
  };
  const rigs: Record<string, Rig> = {};
  for (const [name, contender] of Object.entries(contenders)) rigs[name] = await openRig(open(), contender, flows(1));
  const bare = (await openRig(open(), plainNat, flows(1))).bare();
  const measured = await packetRates([...Object.values(rigs).flatMap(({ up, down }) => [up, down]), bare], 60, 3200);
  if (process.env.PROFILE) printProfiles(rigs, measured);

  const rates = Object.fromEntries(
    Object.entries(rigs).map(([name, { up, down }]) => [name, { up: measured.get(up), down: measured.get(down) }]),
  );
  const compare = (name: string, other: string, target: number | typeof CACHE_TARGETS) =>
    DIRECTIONS.map((direction) => {
      const [rate, base] = [rates[name][direction], rates[other][direction]];
      return ratio(
        `Small UDP, ${name} ${direction}, against ${other}`,
        rate / base,
        target[direction] ?? target,
        against(rate, base),
      );
    });
  const [tester, nat] = [measured.get(bare), rates[NAT].up];
  const share = `${nanoseconds(tester)} of ${nanoseconds(nat)}`;
  return {
    rates,
    figures: [
      ...MODES.flatMap((mode) => compare(`${label(mode)} cached`, NAT, CACHE_TARGETS)),
      ...MODES.flatMap((mode) => compare(label(mode), NAT, 0.8)),
      ...compare('MAP-T', 'tayga', 4),
      ratio("Generator, link and sink, as a share of plain NAT's time", nat / tester, undefined, share),
    ],
  };
}
