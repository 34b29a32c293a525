/** The port pool: the ports of the set that NAT may use, numbered without gaps. */
import { CONSTANTS } from '../datapath/layout';
import { MapceError } from '../errors';
import { formatPortRanges, indexOfPort, joinPortRanges, portAt, portCount } from '../map/ports';
import type { PortRange, PortSet } from '../map/types';

const FIRST_USER_PORT = 1024;

export interface Pool {
  readonly set: PortSet;
  readonly size: number;
  /** The ports of the set that keep their own number. */
  readonly reserved: readonly PortRange[];
  /**
   * Each reserved index below `size` trades places with a free one above it, in both directions. All other ports keep
   * their index, so a new reservation leaves nearly every running flow alone.
   */
  readonly swaps: ReadonlyMap<number, number>;
  readonly warnings: readonly string[];
}

export function toRanges(sortedPorts: readonly number[]): PortRange[] {
  const ranges: [number, number][] = [];
  for (const port of sortedPorts) {
    const last = ranges.at(-1);
    if (last && last[1] + 1 === port) last[1] = port;
    else ranges.push([port, port]);
  }
  return ranges;
}

export function inRanges(ranges: readonly PortRange[], port: number): boolean {
  return ranges.some(([low, high]) => low <= port && port <= high);
}

/** Networks filter system ports, so NAT avoids them unless the set has no others (RFC 7596 5.1). */
function unfitPorts(set: PortSet): PortRange {
  return [0, portAt(set, portCount(set) - 1) < FIRST_USER_PORT ? 0 : FIRST_USER_PORT - 1];
}

function indicesIn(set: PortSet, [low, high]: PortRange): number[] {
  const indices: number[] = [];
  for (let port = Math.max(low, portAt(set, 0)); port <= high; port++) {
    const index = indexOfPort(set, port);
    if (index >= 0) indices.push(index);
  }
  return indices;
}

/** The port that NAT's `virtualPort` becomes on the wire. */
export function wirePort(pool: Pool, virtualPort: number): number {
  const index = virtualPort - CONSTANTS.POOL_BASE;
  return portAt(pool.set, pool.swaps.get(index) ?? index);
}

/** Ports to suggest for a reservation. Those at the pool's end move no other port. */
export function suggestPorts(pool: Pool, count: number): number[] {
  const last = CONSTANTS.POOL_BASE + pool.size - 1;
  return Array.from({ length: Math.min(count, pool.size) }, (_, back) => wirePort(pool, last - back)).sort(
    (a, b) => a - b,
  );
}

export function planPool(set: PortSet, reserve: readonly PortRange[]): Pool {
  const wanted = reserve.map((range) => ({ range, indices: indicesIn(set, range) }));
  const unfit = indicesIn(set, unfitPorts(set));
  const taken = new Set([...unfit, ...wanted.flatMap(({ indices }) => indices)]);
  const size = portCount(set) - taken.size;
  if (size === 0) {
    const usable = portCount(set) - unfit.length;
    const which = unfit.length > 0 ? 'that NAT can use ' : '';
    throw new MapceError(`all ${usable} ports of the set ${which}are reserved; leave some for NAT`);
  }

  const sorted = [...taken].sort((a, b) => a - b);
  const swaps = new Map<number, number>();
  let spare = portCount(set);
  for (const index of sorted.filter((each) => each < size)) {
    do spare--;
    while (taken.has(spare));
    swaps.set(index, spare).set(spare, index);
  }
  const reserved = toRanges(sorted.map((index) => portAt(set, index)).filter((port) => port > 0));
  const pool = { set, size, reserved, swaps, warnings: [] };

  const outside = wanted.filter(({ range: [low, high], indices }) => indices.length <= high - low);
  if (outside.length === 0) return pool;
  const asked = formatPortRanges(joinPortRanges(outside.map(({ range }) => range)));
  const usable = formatPortRanges(toRanges(suggestPorts(pool, 4)));
  return {
    ...pool,
    warnings: [`${asked} includes ports outside the port set, which nobody can reach; use ports such as ${usable}`],
  };
}
