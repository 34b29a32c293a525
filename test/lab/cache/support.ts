/** A router between two scapy ports, with the flow cache on its LAN. */
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Flow, Shape } from '../packets/support/flow';
import type { Rig, Seen, Side } from '../packets/support/rig';
import { until } from '../support/lab';

export const CACHED = ['--offload', 'lan0'];
export const SIDES = ['lan', 'wan'] as const;
export const other = (side: Side) => (side === 'lan' ? 'wan' : 'lan');
export const crossing = (flow: Flow, from: Side, shape?: Shape) =>
  from === 'lan' ? flow.outbound(shape) : flow.inbound(shape);

/** How many packets from that side the cache carries during the action. */
export function carried(rig: Rig, from: Side, action: () => void) {
  const count = () => rig.counters()[from === 'lan' ? 'tx_cached' : 'rx_cached'];
  const before = count();
  action();
  return count() - before;
}

/** Returns a function that sends the flow's usual packet so many times. */
export function sender(rig: Rig, flow: Flow, from: Side, shape?: Shape) {
  const frame = rig.frame(from, crossing(flow, from, shape)[from]);
  return (times = 1) => rig.play(Array(times).fill(frame));
}

export async function warm(rig: Rig, flow: Flow, sides: readonly Side[] = SIDES) {
  for (const from of sides) {
    const send = sender(rig, flow, from);
    await until(`the cache to carry the flow from the ${from}`, () => carried(rig, from, () => send(4)) > 0);
  }
}

/** Keeps a cached flow busy across a change. Returns what its packets become two seconds later. */
export async function twoSecondsAfter(rig: Rig, flow: Flow, from: Side, change: string, shape?: Shape): Promise<Seen> {
  const send = sender(rig, flow, from, shape);
  await warm(rig, flow, [from]);
  rig.lab.ce.run(change);
  for (const end = performance.now() + 2000; performance.now() < end; await sleep(20)) send();
  return send(3);
}

export function assertNothing({ lan, wan }: Seen) {
  assert.deepEqual([lan.length, wan.length], [0, 0]);
}
