/** Reads what the kernel holds. Changes nothing. */

import { MapceError } from '../errors';
import type { Host } from '../host/host';
import { formatIPv6 } from '../map/address';
import type { Domain } from '../map/types';
import { slotOf } from '../plan/names';
import type { Wan } from '../plan/wan';
import { type Hooks, observeHooks } from './hooks';
import { type KernelRoute, observeRoutes, readWanRoutes } from './route-tables';
import { readSysctl } from './sysctl';
import { query } from './tools';

export interface Link {
  readonly ifname: string;
  readonly ifindex: number;
  readonly flags: readonly string[];
  readonly mtu: number;
  readonly link_type: string;
  readonly address?: string;
  readonly qdisc?: string;
  /** The bridge or the like that it is a port of. */
  readonly master?: string;
  /** The other end of a veth pair. */
  readonly link?: string;
  readonly addr_info: readonly { readonly family: string; readonly local: string; readonly prefixlen: number }[];
}

export type { KernelRoute };

export interface Proxy {
  readonly dst: string;
  readonly dev: string;
  readonly protocol?: string;
}

export interface Observation extends Hooks {
  readonly links: readonly Link[];
  /** Only our own, and the IPv4 default routes. */
  readonly routes: readonly KernelRoute[];
  readonly proxies: readonly Proxy[];
}

/** `first` are commands of `ip` that share its process. */
export function observeLinks(host: Host, first: readonly string[] = []): Link[] {
  return query(host, ['ip'], [...first, 'address show']).at(-1) as Link[];
}

export function observe(host: Host): Observation {
  const [links, proxies] = query(host, ['ip'], ['address show', 'neighbour show proxy']);
  return {
    links: links as Link[],
    routes: observeRoutes(host),
    proxies: proxies as Proxy[],
    ...observeHooks(
      host,
      (links as Link[]).map(({ ifname }) => ifname),
    ),
  };
}

export function findLink(links: readonly Link[], name: string): Link | undefined {
  return links.find(({ ifname }) => ifname === name);
}

/** The peer devices, by slot. Each one's `link` is its map device. */
export function peersOf(links: readonly Link[]): Map<number, Link> {
  return new Map(
    links.flatMap((link) =>
      /^mapce\.\d+peer$/.test(link.ifname) && link.link ? [[slotOf(link.ifname) ?? 0, link]] : [],
    ),
  );
}

export function describeWan(host: Host, { links }: Observation, name: string, domain: Domain): Wan {
  const link = findLink(links, name);
  if (!link) throw new MapceError(`there is no network device ${name}; "ip link" lists those that exist`);
  const own = formatIPv6(domain.ipv6);
  return {
    name,
    // A router advertisement may have lowered it for IPv6.
    mtu: Math.min(link.mtu, Number(readSysctl(host, `net/ipv6/conf/${name}/mtu`) ?? link.mtu)),
    ethernet: link.link_type === 'ether',
    holdsAddress: links.some(({ addr_info }) => addr_info.some(({ local }) => local === own)),
    ...readWanRoutes(host, name, domain),
  };
}
