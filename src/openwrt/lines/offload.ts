/** Whether a line gets the flow cache, and on which devices. */
import type { Settings } from '../../plan/settings';
import { wantsOffload } from '../fw4/config';
import { deviceOf, type Interface } from '../netifd/interfaces';
import type { LineConfig } from '../uci/config';
import type { Router } from './wanted';

/** A LAN has an IPv4 address of the router's own choosing, on Ethernet that leads to no provider. */
function lanDevices({ interfaces, isEthernet }: Router): string[] {
  const leadsOut = ({ proto, route = [] }: Interface): boolean =>
    proto === 'dhcpv6' || route.some(({ mask }) => mask === 0);
  const uplinks = interfaces.filter(leadsOut).map(deviceOf);
  const lans = interfaces.filter((entry) => entry.up && entry.proto === 'static' && entry['ipv4-address']?.length);
  return [...new Set(lans.map(deviceOf))].filter((device) => !uplinks.includes(device) && isEthernet(device));
}

export function offloadOf(router: Router, { offload, offload_flows }: LineConfig): Partial<Settings> {
  const choice = offload ?? wantsOffload(router.firewall);
  if (choice === false) return {};
  return {
    offload: choice === true ? lanDevices(router) : choice,
    offloadFlows: offload_flows,
    shaped: router.shapedDevices(),
  };
}
