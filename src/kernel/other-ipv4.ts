/** Whether a line has IPv4 without mapce. */
import type { Host } from '../host/host';
import { query } from './tools';

/** By a default route on the WAN, on PPP or in a kernel's tunnel. A VPN's or another WAN's is not this line's. */
export function otherIPv4(host: Host, wan: string): string | undefined {
  const [routes = [], links = []] = query(host, ['ip'], ['route show exact 0.0.0.0/0', 'link show']);
  const kinds = new Map(
    (links as { ifname: string; link_type: string }[]).map((link) => [link.ifname, link.link_type]),
  );
  return (routes as { dev?: string }[]).find(
    ({ dev = '' }) => dev === wan || /^(ppp|tunnel6)$/.test(`${kinds.get(dev)}`),
  )?.dev;
}
