import type { IPv4, IPv6, PortRange, Prefix6 } from '../map/types';

/** It works both ways: what the host sends from `hostPorts` leaves from `ports`. */
export interface Forward {
  readonly protocol: 'tcp' | 'udp';
  /** The public ones. */
  readonly ports: PortRange;
  readonly host: IPv4;
  readonly hostPorts: PortRange;
  /** False if a firewall makes the way in, and sees to the reservation. */
  readonly dnat?: false;
}

/** The user's choices for one domain. */
export interface Settings {
  /** Overrides the WAN's MTU less the mechanism's overhead. */
  readonly mtu?: number;
  /** Ports that stay out of the pool. Those outside the port set get a warning. */
  readonly reserve: readonly PortRange[];
  /** Of those for one port of a host, the first gives the way out. */
  readonly forwards?: readonly Forward[];
  /** Ports whose packets from the LAN to the line's address are the firewall's business, and get no hairpin. */
  readonly reflected?: readonly PortRange[];
  /** False routes a whole address or a prefix without NAT. */
  readonly nat: boolean;
  readonly defaultRoute: boolean;
  readonly metric: number;
  /** The routing table of the default route, if not the main one. */
  readonly table?: number;
  /** The hop limit of tunnel packets. */
  readonly ttl: number;
  /** Sends the Tunnel Encapsulation Limit option, which some relays drop (RFC 2473 4.1.1). */
  readonly encapLimit?: number;
  /** Keeps DSCP and ECN out of the IPv6 network (RFC 7915 4.1, and the compatibility mode of RFC 6040 4.1). */
  readonly zeroClass?: boolean;
  /** Turns fraglist GRO off on the router's devices while the line is up. */
  readonly plainGro?: boolean;
  /** The LAN devices that get the flow cache, and the flows that it holds. */
  readonly offload?: readonly string[];
  readonly offloadFlows?: number;
  /** Devices on which a shaper is set up to run, though it may not have started yet. */
  readonly shaped?: readonly string[];
  /** The next hop on the WAN for as long as no IPv6 route leads to the relay. */
  readonly gateway?: IPv6;
  /** Delegated prefixes to route as unreachable, so that their unused subnets cannot loop (RFC 7084 WPD-5). */
  readonly unreachable?: readonly Prefix6[];
}

export const DEFAULT_SETTINGS: Settings = { reserve: [], nat: true, defaultRoute: true, metric: 0, ttl: 64 };

/** For trying another port set, which the reserved ports may not fit. */
export function withoutReservations(settings: Settings): Settings {
  return { ...settings, reserve: [], forwards: undefined };
}
