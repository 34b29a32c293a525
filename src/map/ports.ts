/** The port-mapping algorithm of RFC 7597 5.1: a port is A (`offset` bits), then the PSID, then j. */
import type { PortRange, PortSet } from './types';

/** The bits of j, and the lowest and highest A. An unshared address is one range, whatever its offset. */
function shape({ offset, psidLength }: PortSet): { rangeBits: number; first: number; last: number } {
  const bits = psidLength === 0 ? 0 : offset;
  return { rangeBits: 16 - bits - psidLength, first: bits === 0 ? 0 : 1, last: (1 << bits) - 1 };
}

export function portCount(set: PortSet): number {
  const { rangeBits, first, last } = shape(set);
  return (last - first + 1) << rangeBits;
}

/** The port at an index from 0 to `portCount(set) - 1`. The set of PSID 0 at offset 0 starts with port 0. */
export function portAt(set: PortSet, index: number): number {
  const { rangeBits, first } = shape(set);
  const range = (index >> rangeBits) + first;
  return (((range << set.psidLength) | set.psid) << rangeBits) | (index & ((1 << rangeBits) - 1));
}

/** The PSID that owns a port. None does where A is 0, which keeps the system ports out. */
export function psidOfPort(offset: number, psidLength: number, port: number): number | undefined {
  if (psidLength === 0) return 0;
  if (offset > 0 && port >> (16 - offset) === 0) return undefined;
  return (port >> (16 - offset - psidLength)) & ((1 << psidLength) - 1);
}

export function hasPort(set: PortSet, port: number): boolean {
  return port === (port & 0xffff) && psidOfPort(set.offset, set.psidLength, port) === set.psid;
}

/** Inverts `portAt`. Gives -1 for a port outside the set. */
export function indexOfPort(set: PortSet, port: number): number {
  if (!hasPort(set, port)) return -1;
  const { rangeBits, first } = shape(set);
  return (((port >> (rangeBits + set.psidLength)) - first) << rangeBits) | (port & ((1 << rangeBits) - 1));
}

/** In rising order. */
export function portRanges(set: PortSet): PortRange[] {
  const { rangeBits, first, last } = shape(set);
  return Array.from({ length: last - first + 1 }, (_, range) => {
    const low = portAt(set, range << rangeBits);
    return [low, low + (1 << rangeBits) - 1];
  });
}

/** As `--reserve` takes them: `1232,2256-2259`. */
export function formatPortRanges(ranges: readonly PortRange[]): string {
  return ranges.map(([low, high]) => (low === high ? `${low}` : `${low}-${high}`)).join(',');
}

/** Sorted, with ranges that touch or overlap joined. */
export function joinPortRanges(ranges: readonly PortRange[]): PortRange[] {
  const joined: [number, number][] = [];
  for (const [low, high] of [...ranges].sort((a, b) => a[0] - b[0])) {
    const previous = joined.at(-1);
    if (previous && low <= previous[1] + 1) previous[1] = Math.max(previous[1], high);
    else joined.push([low, high]);
  }
  return joined;
}

export function intersectPortRanges(some: readonly PortRange[], others: readonly PortRange[]): PortRange[] {
  return some.flatMap(([low, high]) =>
    others
      .filter(([from, to]) => from <= high && to >= low)
      .map(([from, to]): PortRange => [Math.max(low, from), Math.min(high, to)]),
  );
}
