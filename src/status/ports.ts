/** How the port pool is used. */
import { CONSTANTS } from '../datapath/layout';
import type { Host } from '../host/host';
import { listFlows } from '../kernel/conntrack';
import { formatIPv4 } from '../map/address';
import type { PortRange } from '../map/types';
import { innerAddress } from '../plan/names';
import { type Pool, wirePort } from '../plan/pool';

/** Conntrack gives up its search a little before the very last port is taken. */
const EXHAUSTED_SHARE = 0.97;

/** A file sharer has tens of thousands of destinations, and only the busiest is wanted. */
const MOST_DESTINATIONS = 4096;

export interface PoolStatus {
  readonly size: number;
  readonly reserved: readonly PortRange[];
  /** Ports with at least one flow. */
  readonly used: number;
  readonly flows: number;
  /** One port serves many destinations at once, so it is the busiest destination that exhausts the pool. */
  readonly busiest?: {
    readonly protocol: string;
    readonly address: string;
    readonly port?: number;
    readonly flows: number;
  };
  readonly exhausted: boolean;
}

export interface PoolUse {
  readonly pool: PoolStatus;
  /** In rising order, with the numbers that they have on the wire. */
  readonly ports: readonly { readonly port: number; readonly flows: number }[];
  /** The busiest first. */
  readonly hosts: readonly { readonly address: string; readonly flows: number; readonly ports: number }[];
}

/** Who holds the flows toward the busiest destination, the one with the most first. */
export function readCrowd(
  host: Host,
  slot: number,
  busiest: PoolStatus['busiest'],
): { address: string; flows: number }[] {
  if (!busiest) return [];
  const hosts = new Map<string, number>();
  for (const flow of listFlows(host, formatIPv4(innerAddress(slot)), ['--orig-dst', busiest.address])) {
    if (flow.protocol !== busiest.protocol || flow.destinationPort !== busiest.port) continue;
    hosts.set(flow.source, (hosts.get(flow.source) ?? 0) + 1);
  }
  return [...hosts].map(([address, flows]) => ({ address, flows })).sort((a, b) => b.flows - a.flows);
}

/** Keeps the busier half at most. */
function forgetQuiet(counts: Map<string, number>): void {
  for (let least = 2; counts.size > MOST_DESTINATIONS / 2; least++) {
    for (const [key, count] of counts) if (count < least) counts.delete(key);
  }
}

export function readPoolUse(host: Host, pool: Pool, slot: number): PoolUse {
  const ports = new Map<number, number>();
  const hosts = new Map<string, { flows: number; ports: Set<number> }>();
  const destinations = new Map<string, number>();
  let busiest: PoolStatus['busiest'];
  let total = 0;
  for (const flow of listFlows(host, formatIPv4(innerAddress(slot)))) {
    const { protocol, source, destination, destinationPort, natPort = 0 } = flow;
    if (natPort < CONSTANTS.POOL_BASE || natPort >= CONSTANTS.POOL_BASE + pool.size) continue;
    const port = wirePort(pool, natPort);
    ports.set(port, (ports.get(port) ?? 0) + 1);
    const use = hosts.get(source) ?? { flows: 0, ports: new Set() };
    hosts.set(source, { flows: use.flows + 1, ports: use.ports.add(port) });
    const key = `${protocol} ${destination} ${destinationPort}`;
    const flows = (destinations.get(key) ?? 0) + 1;
    destinations.set(key, flows);
    if (flows > (busiest?.flows ?? 0)) busiest = { protocol, address: destination, port: destinationPort, flows };
    total++;
    if (destinations.size > MOST_DESTINATIONS) forgetQuiet(destinations);
  }
  // Some of its first flows may have been forgotten.
  if (busiest && total > MOST_DESTINATIONS) {
    busiest = { ...busiest, flows: readCrowd(host, slot, busiest).reduce((sum, { flows }) => sum + flows, 0) };
  }
  const exhausted = (busiest?.flows ?? 0) >= pool.size * EXHAUSTED_SHARE;
  return {
    pool: { size: pool.size, reserved: pool.reserved, used: ports.size, flows: total, busiest, exhausted },
    ports: [...ports].map(([port, flows]) => ({ port, flows })).sort((a, b) => a.port - b.port),
    hosts: [...hosts]
      .map(([address, use]) => ({ address, flows: use.flows, ports: use.ports.size }))
      .sort((a, b) => b.flows - a.flows),
  };
}
