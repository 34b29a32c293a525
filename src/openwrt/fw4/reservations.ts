/** Keeps the ports that the firewall opens out of the pool, so that NAT cannot take them. */
import { faultOf, quote } from '../../errors';
import { formatPortRanges, intersectPortRanges, joinPortRanges, portCount, portRanges } from '../../map/ports';
import type { PortRange, PortSet } from '../../map/types';
import { planPool, suggestPorts, toRanges } from '../../plan/pool';
import type { Opening } from './config';

export interface Reservation extends Opening {
  /** `partial`: only some of its ports lie in the set. `too-wide`: it would leave NAT too few ports. */
  readonly state: 'reserved' | 'partial' | 'outside' | 'too-wide';
  readonly reserved: readonly PortRange[];
}

const SUGGESTIONS = 4;

export const sizeOf = (ranges: readonly PortRange[]): number =>
  ranges.reduce((sum, [low, high]) => sum + high - low + 1, 0);

/** Openings take at most half of the set between them: a forward of 1024-65535 must not end all other traffic. */
export function reserveOpenings(set: PortSet, openings: readonly Opening[]): Reservation[] {
  if (set.psidLength === 0) return [];
  const owned = portRanges(set);
  let taken: PortRange[] = [];
  return openings.map((opening): Reservation => {
    const inside = intersectPortRanges(opening.ports, owned);
    // The kernel may pick any port that a NAT rule names.
    const isUnusable = opening.kind === 'NAT rule' && sizeOf(inside) < sizeOf(opening.ports);
    if (inside.length === 0 || isUnusable) return { ...opening, state: 'outside', reserved: [] };
    const together = joinPortRanges([...taken, ...inside]);
    if (sizeOf(together) > portCount(set) / 2) return { ...opening, state: 'too-wide', reserved: [] };
    taken = together;
    return { ...opening, state: sizeOf(inside) < sizeOf(opening.ports) ? 'partial' : 'reserved', reserved: inside };
  });
}

/** The ports to choose for a new forward: reserving them moves no running flow to another port. */
export function freePorts(set: PortSet, taken: readonly PortRange[], count: number): PortRange[] {
  try {
    return toRanges(suggestPorts(planPool(set, taken), count));
  } catch (error) {
    // Every port is taken, which the line's own problem says.
    faultOf(error);
    return [];
  }
}

/** `taken` is all that is reserved, by hand or by an opening. */
export function reservationWarnings(
  set: PortSet,
  reservations: readonly Reservation[],
  taken: readonly PortRange[],
): string[] {
  const usable = (): string => formatPortRanges(freePorts(set, taken, SUGGESTIONS));
  return reservations.flatMap(({ kind, name, ports, state, reserved }) => {
    const subject = `the ${kind} ${name && `${quote(name)} `}(${formatPortRanges(ports)})`;
    if (kind === 'NAT rule' && state !== 'reserved') {
      const cause =
        state === 'outside' ? "names ports outside this line's port set" : 'takes over half of the port set';
      return `${subject} ${cause}, so its flows get ports of the pool; use ports such as ${usable()}`;
    }
    if (state === 'outside') return `${subject} is outside this line's port set; use ports such as ${usable()}`;
    if (state === 'partial')
      return `${subject} is partly outside this line's port set; only ${formatPortRanges(reserved)} can be reached`;
    if (state === 'too-wide')
      return `${subject} is not reserved, as NAT would keep under half of the port set; narrow it, or name its ports in "reserve"`;
    return [];
  });
}
