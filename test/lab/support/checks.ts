/** Assertions that many lab tests share. */
import assert from 'node:assert/strict';
import { type Lab, pings, type Subscriber } from './lab';
import type { Machine } from './machine';
import type { Seen } from './probes';

type Holder = Pick<Subscriber, 'ipv4' | 'owns'>;

export function assertFrom(line: Holder, seen: Seen | undefined) {
  assert.equal(seen?.address, line.ipv4);
  assert.ok(line.owns(seen.port), `port ${seen.port} is outside the set`);
}

/** TCP, UDP and ping get from `from` to the server, which sees the line's address and one of its ports. */
export async function assertCarries(from: Machine, line: Holder) {
  assertFrom(line, await from.probe.whoami('tcp'));
  assertFrom(line, await from.probe.whoami('udp'));
  assert.ok(pings(from), 'ping is answered');
}

/** All that the server has ever seen came from one of `lines`. */
export function assertOnlyFrom(lab: Lab, ...lines: Holder[]) {
  const sources = lab.sources();
  assert.ok(sources.length > 0, 'the server saw traffic');
  const strays = sources.filter(({ address, port }) => !lines.some((line) => line.ipv4 === address && line.owns(port)));
  assert.deepEqual(strays, []);
}

/** The drop counters that are not zero. */
export function drops(status: { counters: { drops: Record<string, number> } }) {
  return Object.fromEntries(Object.entries(status.counters.drops).filter(([, count]) => count > 0));
}

/** All the network configuration of a machine, without what changes by itself. */
export function snapshot(machine: Machine) {
  const text =
    machine.run(`ip -d address; ip route show table all; ip -6 neighbour show proxy; nft -s -a -t list ruleset
    tc qdisc; for d in $(ls /sys/class/net); do tc filter show dev $d ingress; tc filter show dev $d egress; done
    cd /proc/sys/net; grep . ipv4/ip_forward ipv6/conf/all/proxy_ndp ipv6/neigh/*/proxy_delay netfilter/*icmp_timeout
    grep mapce-lab /proc/mounts || true`);
  return text.replace(/ tentative| qlen \d+/g, '');
}
