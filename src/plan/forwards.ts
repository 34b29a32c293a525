/** Port forwards, as far as the line's ports allow them. */
import { intersectPortRanges } from '../map/ports';
import type { PortRange } from '../map/types';
import type { Pool } from './pool';
import type { Forward, Settings } from './settings';

/** A firewall reserves the ports of its own forwards. */
export function reservedBy({ reserve, forwards = [] }: Settings): PortRange[] {
  return [...reserve, ...forwards.filter(({ dnat }) => dnat !== false).map(({ ports }) => ports)];
}

/** On a shared address only reserved ports keep their number, so each forward is cut down to those. */
export function usableForwards({ forwards = [] }: Settings, pool: Pool | undefined): Forward[] {
  if (!pool) return [...forwards];
  return forwards.flatMap((forward) => {
    const keepsNumber = `${forward.ports}` === `${forward.hostPorts}`;
    return intersectPortRanges([forward.ports], pool.reserved).map((ports) => ({
      ...forward,
      ports,
      hostPorts: keepsNumber ? ports : forward.hostPorts,
    }));
  });
}
