import { formatIPv6, formatPrefix4, formatPrefix6 } from '../map/address';
import { formatPortRanges } from '../map/ports';
import type { Plan } from './plan';
import { routeWords } from './routes';
import { ALL_FEATURES, renderRuleset } from './ruleset';
import { relayPrefix } from './wan';

/** The plan as text, for `up --dry-run`. */
export function describePlan({ domain, device, peer, wan, mtu, pool, datapath, routes, nat }: Plan): string {
  const reserved = pool?.reserved.length ? `, and ${formatPortRanges(pool.reserved)} reserved` : '';
  const hop = datapath.relay_by_gateway && datapath.wan_ethernet ? ` via ${formatIPv6(datapath.gateway)}` : '';
  const lines = [
    `device ${device}: MTU ${mtu}, peer ${peer}`,
    `${domain.relay.mode}: ${formatPrefix4(domain.ipv4)} as ${formatIPv6(domain.ipv6)}, FMRs: ${domain.fmrs.length}`,
    `relay: ${formatPrefix6(relayPrefix(domain.relay))}${hop} on ${wan}`,
    `ports: ${pool ? `${pool.size} in the pool${reserved}` : 'all'}`,
    ...routes.map((route) => `route: ${routeWords(route).join(' ')}`),
  ];
  return `${lines.join('\n')}\n\n${renderRuleset(nat, ALL_FEATURES).text}`;
}
