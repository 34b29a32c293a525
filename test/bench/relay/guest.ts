/** Runs in the guest, where a nanosecond is one instruction: what a small packet costs each relay. */
import { writeFileSync } from 'node:fs';
import { release } from 'node:os';
import { Lab, ON_QUICKJS } from '../../lab/support/lab';
import { type Contender, ip6Tunnel, jool, laneRates, mapce, nothing, openLanes } from './rig';

const onQuickJs = (contender: Contender): Contender => ({
  ...contender,
  setUp: (relay, lab) => contender.setUp(Object.assign(relay, { command: ON_QUICKJS }), lab),
});

const CONTENDERS = {
  Jool: jool,
  ip6_tunnel: ip6Tunnel,
  'MAP-T, tc': onQuickJs(mapce('map-t', false)),
  'MAP-E, tc': onQuickJs(mapce('map-e', false)),
  'MAP-T, XDP': onQuickJs(mapce('map-t', true)),
  'MAP-E, XDP': onQuickJs(mapce('map-e', true)),
};

async function main() {
  const lab = new Lab();
  const bare = await openLanes(lab, nothing);
  const costs = {};
  for (const [name, contender] of Object.entries(CONTENDERS)) {
    const lanes = await openLanes(lab, contender);
    const rates = await laneRates(bare, [lanes], 2, 3200);
    costs[name] = { up: Math.round(1e9 / rates.get(lanes.up)), down: Math.round(1e9 / rates.get(lanes.down)) };
    console.log(name, costs[name]);
  }
  writeFileSync('costs.json', JSON.stringify({ kernel: release(), costs }));
  lab.close();
}

main();
