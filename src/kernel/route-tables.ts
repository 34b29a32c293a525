/** Reads routes. The tables may hold whole block lists, so every query names the few routes that it wants. */
import type { Host } from '../host/host';
import { contains6, formatPrefix6, parseIPv6, parsePrefix6, prefix6 } from '../map/address';
import type { Domain, Prefix6 } from '../map/types';
import { ROUTE_PROTOCOL } from '../plan/names';
import { MAIN_TABLE, type Route } from '../plan/routes';
import { relayPrefix, type Wan, type WanRoute } from '../plan/wan';
import { outputLines } from './lines';
import { query } from './tools';

/** Tables and protocols have whatever names the system gives them, so `ip` is asked for numbers. */
export const NUMERIC_IP = ['ip', '-N'];
/** rtnetlink(7). */
const TYPES: Readonly<Record<string, string>> = {
  2: 'local',
  6: 'blackhole',
  7: 'unreachable',
  8: 'prohibit',
  9: 'throw',
};
const MOST_WAN_ROUTES = 500;
const EVERYWHERE: Prefix6 = { address: 0n, length: 0 };

export interface RawRoute {
  readonly type?: string;
  readonly dst: string;
  readonly gateway?: string;
  readonly dev?: string;
  readonly protocol?: string;
  readonly metric?: number;
  readonly table?: string;
  /** Only IPv6 routes have a preference. */
  readonly pref?: string;
}

export interface KernelRoute extends Route {
  readonly table: number;
  readonly gateway?: string;
  readonly ipv6: boolean;
  readonly ours: boolean;
  readonly main: boolean;
}

export function toRoute(raw: RawRoute): KernelRoute {
  const type = TYPES[raw.type ?? ''] ?? 'unicast';
  const table = Number(raw.table ?? MAIN_TABLE);
  return {
    type,
    destination: raw.dst,
    device: type === 'unicast' ? raw.dev : undefined,
    gateway: raw.gateway,
    metric: raw.metric ?? 0,
    table,
    ipv6: raw.pref !== undefined,
    ours: raw.protocol === ROUTE_PROTOCOL,
    main: table === MAIN_TABLE,
  };
}

/** Our own routes, and the IPv4 default routes of all tables. Of equal routes the kernel uses the first. */
export function observeRoutes(host: Host): KernelRoute[] {
  const [own = [], defaults = []] = query(host, NUMERIC_IP, [
    `route show table all protocol ${ROUTE_PROTOCOL}`,
    'route show table all exact 0.0.0.0/0',
  ]) as RawRoute[][];
  const others = own.filter(({ dst }) => dst !== 'default').map((raw) => ({ ...raw, protocol: ROUTE_PROTOCOL }));
  return [...others, ...defaults].map(toRoute);
}

function readPrefix(text: string): Prefix6 {
  return text === 'default' ? EVERYWHERE : parsePrefix6(text.includes('/') ? text : `${text}/128`);
}

function toWanRoute(line: string): WanRoute {
  const value = (key: string): string | undefined => new RegExp(` ${key} (\\S+)`).exec(line)?.[1];
  const [source, gateway] = [value('from'), line.includes('nexthop') ? undefined : value('via')];
  return {
    destination: readPrefix(line.slice(0, line.indexOf(' '))),
    source: source ? readPrefix(source) : undefined,
    gateway: gateway ? parseIPv6(gateway) : undefined,
    metric: Number(value('metric') ?? 0),
  };
}

/** The longest prefix that holds all of `prefixes`. */
function enclosing(prefixes: readonly Prefix6[]): Prefix6 {
  return prefixes.reduce((outer, next) => {
    let wider = outer;
    while (!contains6(wider, next)) wider = prefix6(wider.address, wider.length - 1);
    return wider;
  });
}

/** Those above the relay come first: they choose the gateway, so they must not be among those left unread. */
function wanQueries(domain: Domain): string[] {
  const peers = domain.fmrs.length > 0 ? [enclosing(domain.fmrs.map((rule) => rule.prefix6))] : [];
  const around = [relayPrefix(domain.relay), ...peers].map(formatPrefix6);
  const [relay, ...rest] = around.flatMap((prefix) => [`match ${prefix}`, `root ${prefix}`]);
  return [relay as string, `exact ${formatPrefix6(prefix6(domain.ipv6, 64))}`, ...rest];
}

/** The IPv6 routes through `device` that bear on the domain's packets. */
export function readWanRoutes(host: Host, device: string, domain: Domain): Pick<Wan, 'routes' | 'hasMoreRoutes'> {
  // Naming the device to ip would hide the routes that have several next hops.
  const input = wanQueries(domain).map((selector) => `route show table all ${selector}\n`);
  const found = new Set<string>();
  for (const line of outputLines(host, [...NUMERIC_IP, '-6', '-oneline', '-batch', '-'], input.join(''))) {
    // A route of another type than unicast begins with the type's number.
    if (line.includes(` dev ${device} `) && !/^(\d+ |fe80:)/.test(line)) found.add(line);
    if (found.size > MOST_WAN_ROUTES) break;
  }
  return { routes: [...found].map(toWanRoute), hasMoreRoutes: found.size > MOST_WAN_ROUTES };
}
