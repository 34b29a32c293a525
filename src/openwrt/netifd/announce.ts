/** What netifd is told about a line that is up. */
import type { Host } from '../../host/host';
import { query } from '../../kernel/tools';
import { formatIPv4, formatIPv6 } from '../../map/address';
import type { Domain } from '../../map/types';
import { deviceName } from '../../plan/names';
import type { Wanted } from '../lines/wanted';
import { type Interface, notify } from './interfaces';

/** The far end of a softwire (RFC 6333 5.7). The map device resolves no neighbour, but pbr wants a gateway. */
const GATEWAY = '192.0.0.1';

/**
 * netifd replaces whatever route it finds at a metric, a VPN's too. So the route at the line's own metric is left to
 * mapce, and netifd gets one at the next free metric, from which it and its users learn where IPv4 goes.
 */
function spareMetric(host: Host, device: string, metric: number): number {
  const [routes = []] = query(host, ['ip', '-4'], [`route show table all match ${GATEWAY}`]);
  const taken = (routes as { dev?: string; metric?: number }[]).filter(({ dev }) => dev !== device);
  let spare = metric + 1;
  while (taken.some((route) => route.metric === spare)) spare++;
  // ubus reads JSON numbers as signed.
  return spare | 0;
}

/**
 * Updates the interface in place. Each update clears the flags that a queued hotplug event has yet to read, and fw4
 * reloads only if it finds one. So an update is sent only when the data differs, which sets the flag again.
 */
export function announce(host: Host, wanted: Wanted, domain: Domain, entry: Interface | undefined): void {
  const { interface: network, line, zone } = wanted;
  const ipv4 = line.settings.nat ? formatIPv4(domain.ipv4.address) : undefined;
  const mapce = { wan: line.wan, ipv6: formatIPv6(domain.ipv6), ipv4, metric: line.settings.metric, zone };
  if (entry?.up && JSON.stringify(entry.data?.mapce) === JSON.stringify(mapce)) return;
  const device = deviceName(line.name);
  const metric = spareMetric(host, device, mapce.metric);
  notify(host, network, 0, {
    'link-up': true,
    ifname: device,
    'address-external': true,
    ipaddr: ipv4 ? [{ ipaddr: ipv4, mask: '32' }] : [],
    routes: [
      { target: GATEWAY, netmask: '32', metric },
      { target: '0.0.0.0', netmask: '0', gateway: GATEWAY, metric },
    ],
    // netifd keeps a key that an update leaves out.
    data: { zone: zone ?? (entry?.data?.zone && ''), mapce },
  });
}
