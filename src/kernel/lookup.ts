/** Asks the kernel which way an IPv4 packet would take, policy rules included. No packet is sent. */
import type { Host } from '../host/host';
import { NUMERIC_IP, type RawRoute, toRoute } from './route-tables';
import { toolFailure } from './tools';

/** Ordinary addresses, far apart. Block lists hold those for documentation, and owners reroute the famous ones. */
const INTERNET = ['17.128.0.1', '129.42.0.1', '193.0.0.1'] as const;

/** How a lookup reports each type of route that discards. No route at all counts as `unreachable`. */
const REFUSALS = [
  [/unreachable|No route to host|Host is unreachable/, 'unreachable'],
  [/Invalid argument/, 'blackhole'],
  [/Permission denied/, 'prohibit'],
] as const;

export interface Lookup {
  readonly to?: string;
  /** With `iif`, for a packet that the router forwards. */
  readonly from?: string;
  readonly iif?: string;
  readonly mark?: number;
}

export interface RouteTaken {
  readonly type: string;
  readonly device?: string;
  readonly gateway?: string;
  readonly table?: number;
}

export function routeTaken(host: Host, { to = INTERNET[0], from, iif, mark }: Lookup = {}): RouteTaken {
  const selectors = Object.entries({ from, iif, mark }).flatMap(([key, value]) => (value ? [key, `${value}`] : []));
  const argv = [...NUMERIC_IP, '-json', 'route', 'get', to, ...selectors];
  const { status, stdout, stderr } = host.exec(argv);
  const [raw] = status === 0 ? (JSON.parse(stdout) as RawRoute[]) : [];
  if (raw) {
    const { type, device, gateway, table } = toRoute(raw);
    return { type, device, gateway, table };
  }
  const type = REFUSALS.find(([symptom]) => symptom.test(stderr))?.[1];
  if (!type) throw toolFailure(argv, status, stderr);
  return { type };
}

/** The way to the Internet at large. It is `device` if any of a few addresses is reached by that. */
export function internetRoute(host: Host, device: string, packet: Omit<Lookup, 'to'> = {}): RouteTaken {
  const ways: RouteTaken[] = [];
  for (const to of INTERNET) {
    const way = routeTaken(host, { ...packet, to });
    if (way.device === device) return way;
    ways.push(way);
  }
  return ways.find((way) => way.device) ?? (ways[0] as RouteTaken);
}
