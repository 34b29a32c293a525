/** What the ruleset has to know of fw4's port forwards. fw4 itself does their way in, and their reflection. */

import { faultOf } from '../../errors';
import { parseIPv4 } from '../../map/address';
import { intersectPortRanges, joinPortRanges } from '../../map/ports';
import type { Domain, IPv4, PortRange, PortSet } from '../../map/types';
import type { Forward } from '../../plan/settings';
import type { Interface } from '../netifd/interfaces';
import type { Opening } from './config';

export function addressesOf(entry: Interface): readonly { readonly address: string; readonly mask: number }[] {
  return entry['ipv4-address'] ?? [];
}

/** What the router itself sends through the line comes from the line's address, whichever one a forward names. */
function senderOf(host: string | undefined, own: IPv4, interfaces: readonly Interface[]): IPv4 | undefined {
  const address = host?.replace(/\/\d+$/, '');
  const isRouter = (entry: Interface) =>
    entry.interface === address || addressesOf(entry).some((each) => each.address === address);
  if (!address || interfaces.some(isRouter)) return own;
  try {
    return parseIPv4(address);
  } catch (error) {
    // fw4 skips such a section too.
    faultOf(error);
    return undefined;
  }
}

/** The way out of each forward, for those of its ports that can be reached. */
export function forwardsOf(
  { ipv4, ports: set }: Domain,
  openings: readonly Opening[],
  reserve: readonly PortRange[],
  interfaces: readonly Interface[],
): Forward[] {
  return openings.flatMap(({ ports: asked, target }) => {
    const host = target && senderOf(target.host, ipv4.address, interfaces);
    if (!target || host === undefined) return [];
    const keepsNumber = !target.ports || target.ports.join() === asked[0]?.join();
    const usable = set.psidLength > 0 ? intersectPortRanges(asked, reserve) : keepsNumber ? [] : asked;
    // Where many ports lead to the same ones, the first stands for them on the way out.
    return (keepsNumber ? usable : usable.slice(0, 1)).flatMap((ports) => {
      const hostPorts = (!keepsNumber && target.ports) || ports;
      return target.protocols.map((protocol): Forward => ({ protocol, ports, host, hostPorts, dnat: false }));
    });
  });
}

/** The ports for which fw4's `reflection` and zones decide what a LAN host reaches at the public address. */
export function reflectedPorts(set: PortSet, openings: readonly Opening[], reserve: readonly PortRange[]): PortRange[] {
  if (set.psidLength === 0) return [[0, 65535]];
  const opened = openings.flatMap(({ kind, ports }) => (kind === 'NAT rule' ? [] : ports));
  return joinPortRanges(intersectPortRanges(opened, reserve));
}
