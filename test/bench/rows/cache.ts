/** The flow cache with many flows, with none that it can serve, and its memory. */
import { type Lab, subscriber } from '../../lab/support/lab';
import { against, type Figure, label, type Result, ratio } from '../figure';
import { flows } from '../frames';
import { DIRECTIONS, openRig } from '../rig';
import { CACHE_TARGETS, CACHED, cached, MODES, mapce, plainNat } from '../routers';
import { bestOf, packetRates } from '../stream';

const FLOWS = 10_000;
/** A round takes about a second, so it pays for learning each flow and for renewing it. */
const LONG_ROUND = 2_500_000;
const NEW_FLOWS = 4000;

async function manyFlows(open: () => Lab) {
  const rigs = [];
  for (const contender of [plainNat, ...MODES.map(cached)]) rigs.push(await openRig(open(), contender, flows(FLOWS)));
  const streams = rigs.flatMap(({ up, down }) => [up, down]);
  const rates = await packetRates(streams, 3, LONG_ROUND);
  return MODES.flatMap((mode, index) =>
    DIRECTIONS.map((direction) => {
      const [rate, base] = [rigs[index + 1], rigs[0]].map((rig) => rates.get(rig[direction]));
      const name = `10,000 flows, ${label(mode)} cached ${direction}, against plain NAT`;
      return ratio(name, rate / base, CACHE_TARGETS[direction], against(rate, base));
    }),
  );
}

/** Conntrack is emptied before each round. Upstream NAT then draws new ports; downstream no flow is waiting. */
async function newFlows(open: () => Lab) {
  const figures = [];
  for (const mode of MODES) {
    const trials = [];
    for (const contender of [cached(mode), mapce(mode)]) {
      const lab = open();
      const rig = await openRig(lab, contender, flows(NEW_FLOWS));
      trials.push(DIRECTIONS.map((direction) => ({ lab, stream: rig[direction] })));
    }
    for (const [index, direction] of DIRECTIONS.entries()) {
      const pair = trials.map((each) => each[index]);
      const best = await bestOf(20, pair, ({ lab, stream }) => {
        lab.ce.run('conntrack -F 2>&1');
        return stream.round(NEW_FLOWS);
      });
      const [rate, base] = pair.map((trial) => 1e9 / best.get(trial));
      const name = `Every packet a new flow, ${label(mode)} ${direction}, against the cache off`;
      figures.push(ratio(name, rate / base, 0.8, against(rate, base)));
    }
  }
  return figures;
}

/** All maps of the programs, as the kernel charges them. */
function mapBytes({ ce }: Lab, ...flags: string[]) {
  ce.up(subscriber('map-t'), ...flags);
  const filters = ce.run('tc filter show dev mapce.0peer ingress; tc filter show dev wan0 ingress');
  const show = (kind: string, id: unknown) => JSON.parse(ce.run(`bpftool --json ${kind} show id ${id}`));
  const maps = new Set([...filters.matchAll(/ id (\d+)/g)].flatMap(([, id]) => show('prog', id).map_ids));
  return [...maps].reduce((sum: number, id) => sum + show('map', id).bytes_memlock, 0) as number;
}

function memory(lab: Lab): Figure {
  const [off, on] = [mapBytes(lab), mapBytes(lab, ...CACHED)];
  const basis = `${(on / 1e6).toFixed(2)} MB of maps, against ${(off / 1e6).toFixed(2)} with it off`;
  return { name: "The flow cache's kernel memory", value: (on - off) / 1e6, unit: 'MB', atMost: 2, basis };
}

export async function cache(open: () => Lab): Promise<Result> {
  return { figures: [...(await manyFlows(open)), ...(await newFlows(open)), memory(open())] };
}
