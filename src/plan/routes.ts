/** The routes of a plan, in the words that `ip route` prints. */
import { formatIPv4, formatIPv6, formatPrefix4, formatPrefix6 } from '../map/address';
import type { Domain, Prefix6 } from '../map/types';
import { hasHairpin, mapPrefix } from './datapath';
import { aliasAddress, innerAddress, peerName } from './names';
import type { Settings } from './settings';

export interface Route {
  readonly type: string;
  readonly destination: string;
  readonly device?: string;
  readonly metric: number;
  readonly table?: number;
}

export const MAIN_TABLE = 254;
/** The kernel looks here before it follows any of the owner's policy rules. */
export const LOCAL_TABLE = 255;

/** Routes that discard lose to any that the user adds. An IPv4 one adds its slot, which says whose it is. */
export const DISCARD_METRIC = 2147483000;
const MAP_ADDRESS_METRIC = 1;

const destination6 = (prefix: Prefix6): string =>
  prefix.length === 128 ? formatIPv6(prefix.address) : formatPrefix6(prefix);

export function routeWords({ type, destination, device, metric, table = MAIN_TABLE }: Route): string[] {
  return [
    ...(type === 'unicast' ? [] : [type]),
    destination,
    ...(device ? ['dev', device] : []),
    'metric',
    `${metric}`,
    ...(table === MAIN_TABLE ? [] : ['table', table === LOCAL_TABLE ? 'local' : `${table}`]),
  ];
}

export function leaseRoutes({ unreachable = [] }: Settings): Route[] {
  return unreachable.map((prefix) => ({
    type: 'unreachable',
    destination: destination6(prefix),
    metric: DISCARD_METRIC,
  }));
}

export function domainRoutes(domain: Domain, settings: Settings, device: string, slot: number): Route[] {
  const { ipv4, ports } = domain;
  const metric = DISCARD_METRIC + slot;
  const routes: Route[] = [
    {
      type: 'unicast',
      destination: destination6(mapPrefix(domain)),
      device: peerName(slot),
      metric: MAP_ADDRESS_METRIC,
    },
  ];
  if (ports.psidLength > 0) {
    routes.push({ type: 'blackhole', destination: formatIPv4(innerAddress(slot)), metric });
  }
  if (hasHairpin(domain, settings)) {
    const destination = formatIPv4(aliasAddress(slot));
    routes.push({ type: 'unicast', destination, device, metric: 0, table: LOCAL_TABLE });
  }
  if (ipv4.length < 32 || !settings.nat) {
    const destination = ipv4.length < 32 ? formatPrefix4(ipv4) : formatIPv4(ipv4.address);
    if (ipv4.length > 0) routes.push({ type: 'unreachable', destination, metric });
  }
  if (settings.defaultRoute) {
    routes.push({ type: 'unicast', destination: 'default', device, metric: settings.metric, table: settings.table });
  }
  return routes;
}
