/** The networks behind the router. Nobody tells mapce which they are, so they are read off the devices. */
import type { Host } from '../../host/host';
import type { Link, Observation } from '../../kernel/observe';
import { query } from '../../kernel/tools';
import { parseIPv4 } from '../../map/address';
import { type Span, spanOfPrefix } from '../firewall/match';

/** So many that one host which its owner keeps off the internet does not stand for all. */
const MOST_HOSTS = 4;

export interface Lan {
  readonly device: string;
  readonly isUp: boolean;
  /** The router's own. */
  readonly address: string;
  readonly subnet: Span;
  /** Some that the router has heard from. */
  readonly hosts: readonly string[];
}

export const addressesOf = ({ addr_info }: Link): Link['addr_info'] =>
  addr_info.filter(({ family }) => family === 'inet');

/** Uplinks and tunnels are no LANs. Nor is an empty one, such as a container bridge, if another has hosts. */
export function readLans(host: Host, { links, routes }: Observation, wan: string): Lan[] {
  const uplinks = routes
    .filter(({ destination, ipv6 }) => destination === 'default' && !ipv6)
    .map(({ device }) => device);
  const [neighbours = []] = query(host, ['ip', '-4'], ['neighbour show']) as {
    dst: string;
    dev: string;
    lladdr?: string;
  }[][];
  const lans = links
    .filter(({ ifname, link_type }) => link_type === 'ether' && ifname !== wan && !uplinks.includes(ifname))
    .flatMap((link) => {
      const networks = addressesOf(link)
        .filter(({ prefixlen }) => prefixlen < 31)
        .map(({ local, prefixlen }): Lan => {
          const subnet = spanOfPrefix(parseIPv4(local), prefixlen);
          const hosts = neighbours
            .filter(({ dev, dst, lladdr }) => dev === link.ifname && lladdr && isIn(subnet, dst))
            .map(({ dst }) => dst);
          return {
            device: link.ifname,
            isUp: link.flags.includes('UP'),
            address: local,
            subnet,
            hosts: hosts.slice(0, MOST_HOSTS),
          };
        });
      return networks.find(({ hosts }) => hosts.length > 0) ?? networks.slice(0, 1);
    });
  const narrowings = [lans.filter(({ hosts }) => hosts.length > 0), lans.filter(({ isUp }) => isUp)];
  return narrowings.find(({ length }) => length > 0) ?? lans;
}

export function isIn([low, high]: Span, address: string): boolean {
  return parseIPv4(address) >= low && parseIPv4(address) <= high;
}
