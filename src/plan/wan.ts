/** What a plan needs to know of the WAN, and the choice of the next hop on it. */

import { MapceError } from '../errors';
import { contains6, formatPrefix6 } from '../map/address';
import { translates } from '../map/modes';
import type { Domain, IPv6, Prefix6, Relay } from '../map/types';

export interface WanRoute {
  readonly destination: Prefix6;
  readonly source?: Prefix6;
  /** Absent for a route that is on-link or has several next hops. */
  readonly gateway?: IPv6;
  readonly metric: number;
}

export interface Wan {
  readonly name: string;
  readonly mtu: number;
  /** False for PPP and other links without an Ethernet header. */
  readonly ethernet: boolean;
  readonly routes: readonly WanRoute[];
  /** There were too many to read, so any destination may have a gateway of its own. */
  readonly hasMoreRoutes?: boolean;
  /** The domain's IPv6 address is also one of the router's own. */
  readonly holdsAddress?: boolean;
}

/** Where one gateway is certain, the data plane skips the route lookup. */
export interface NextHop {
  readonly gateway?: IPv6;
  readonly servesRelay: boolean;
  readonly servesPeers: boolean;
}

export function relayPrefix(relay: Relay): Prefix6 {
  return translates(relay) ? relay.dmr : { address: relay.br, length: 128 };
}

/** A route that is bound to another source prefix comes last, but its gateway is still the line's. */
function bestRoute(routes: readonly WanRoute[], target: Prefix6, from: IPv6): WanRoute | undefined {
  const fit = ({ source }: WanRoute): number =>
    !source ? 1 : contains6(source, { address: from, length: 128 }) ? 2 : 0;
  return routes
    .filter(({ destination }) => contains6(destination, target))
    .sort(
      (a, b) =>
        Math.sign(fit(b)) - Math.sign(fit(a)) ||
        b.destination.length - a.destination.length ||
        fit(b) - fit(a) ||
        a.metric - b.metric,
    )[0];
}

export function chooseNextHop(wan: Wan, domain: Domain, fallback: IPv6 | undefined): NextHop {
  const relay = relayPrefix(domain.relay);
  const route = bestRoute(wan.routes, relay, domain.ipv6);
  if (!route && fallback === undefined) {
    throw new MapceError(
      `${wan.name} has no IPv6 route to the relay ${formatPrefix6(relay)}; bring IPv6 up, or add a default route there`,
    );
  }
  // On a point-to-point link any next hop leads to the other end.
  if (!wan.ethernet) return { gateway: relay.address, servesRelay: true, servesPeers: true };
  const gateway = route ? route.gateway : fallback;
  if (gateway === undefined) return { servesRelay: false, servesPeers: false };
  if (route && wan.hasMoreRoutes) return { gateway, servesRelay: false, servesPeers: false };

  const others = wan.routes.filter((other) => other.gateway !== gateway && other.destination.length > 0);
  const overlaps = (a: Prefix6, b: Prefix6): boolean => contains6(a, b) || contains6(b, a);
  return {
    gateway,
    servesRelay: !route || !others.some(({ destination }) => contains6(relay, destination)),
    servesPeers:
      !route || !others.some(({ destination }) => domain.fmrs.some(({ prefix6 }) => overlaps(prefix6, destination))),
  };
}
