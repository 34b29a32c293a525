/** The way that the router's IPv4 really takes, which need not be the line. */
import type { Host } from '../host/host';
import { internetRoute } from '../kernel/lookup';
import { deviceName } from '../plan/names';
import type { Line } from '../state/line';

export interface Egress {
  /** `uplink`: a route on the line's own WAN. `other`: one on any other device. */
  readonly by: 'line' | 'uplink' | 'other' | 'none';
  readonly device?: string;
  readonly gateway?: string;
  readonly table?: number;
}

export function readEgress(host: Host, { name, wan }: Pick<Line, 'name' | 'wan'>): Egress {
  const { device, gateway, table } = internetRoute(host, deviceName(name));
  if (!device) return { by: 'none' };
  return { by: device === deviceName(name) ? 'line' : device === wan ? 'uplink' : 'other', device, gateway, table };
}
