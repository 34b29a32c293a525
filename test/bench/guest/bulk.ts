/** The instructions that a router spends on one full TCP segment, with GRO on. */
import assert from 'node:assert/strict';
import { setFlagsFromString } from 'node:v8';
import { Flow, otherSide } from '../../guests/merged/flow';
import type { Path } from '../../guests/merged/frames';
import { type Side, Wire } from '../../guests/merged/wire';
import type { Lab } from '../../lab/support/lab';
import type { Machine } from '../../lab/support/machine';

// The sender's cost is subtracted, so it must not change when V8 optimises it or gives that up.
setFlagsFromString('--no-opt');

/** About what a driver hands over in one poll. */
const TRAIN = 32;
const TRAINS = 20;
const ROUNDS = 4;
const SEGMENT = { data: Buffer.alloc(1400, 'x') };
/** GRO hands a train on at a segment that is shorter than the others, so no timer runs. */
const LAST = { data: SEGMENT.data.subarray(1) };

/** What the router's cards do by themselves. The oldest do nothing, most compute checksums, and newer ones cut segments. */
export const CARDS = {
  bare: 'sg off tx off tso off tx-gso-list off',
  checksum: 'sg on tx on tso off tx-gso-list off',
  tso: 'sg on tx on tso on tx-gso-list off',
};

/** Returns a function that gives the number of segments that have ended at `device` since its last call. */
function addSink(machine: Machine, device: string) {
  machine.run(`tc filter add dev ${device} ingress pref 1 matchall action drop`);
  let seen = 0;
  return () => {
    const before = seen;
    seen = Number(/ (\d+) pkt/.exec(machine.run(`tc -s filter show dev ${device} ingress pref 1`))[1]);
    return seen - before;
  };
}

function cost(flow: Flow, from: Side, arrivals: () => number) {
  const pieces = [...Array(TRAIN - 1).fill(SEGMENT), LAST];
  const rounds = Array.from({ length: ROUNDS }, () => {
    const trains = Array.from({ length: TRAINS + 1 }, () => flow.prepare(from, pieces).send);
    // A flow cache has forgotten the flow meanwhile.
    trains.shift()();
    arrivals();
    // With -icount, a nanosecond is one instruction. The kernel forwards before a write returns.
    const start = performance.now();
    for (const send of trains) send();
    const instructions = (performance.now() - start) * 1e6;
    assert.ok(arrivals() >= TRAIN * TRAINS, `segments from the ${from} were lost`);
    return instructions / (TRAIN * TRAINS);
  });
  return Math.round(Math.min(...rounds));
}

/** `path` leads from the router to the server. What feeding and counting cost by themselves is subtracted. */
export async function measureBulk(lab: Lab, path: Path) {
  const wires = { lan: new Wire(lab, 'lan'), wan: new Wire(lab, 'wan') };
  const flow = await Flow.open(wires, path, 'tcp');
  const sinks = { lan: addSink(lab.lan, 'eth0'), wan: addSink(lab.isp, 'ce0') };
  const costs: Record<string, { up: number; down: number }> = {};
  for (const [card, features] of Object.entries(CARDS)) {
    for (const wire of Object.values(wires)) wire.configure(`gro on ${features}`);
    const [up, down] = (['lan', 'wan'] as const).map((from) => cost(flow, from, sinks[otherSide(from)]));
    costs[card] = { up, down };
  }
  wires.lan.configure('gro off');
  lab.ce.run('tc qdisc replace dev lan0 clsact');
  const tester = cost(flow, 'lan', addSink(lab.ce, 'lan0'));
  console.log(`The tester takes ${tester} for a segment`);
  for (const each of Object.values(costs)) [each.up, each.down] = [each.up - tester, each.down - tester];
  return costs;
}
