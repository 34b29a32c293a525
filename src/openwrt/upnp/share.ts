/** Which line miniupnpd serves, and which ports of its set miniupnpd may hand out. */
import { hasPort, intersectPortRanges, joinPortRanges, portCount, portRanges } from '../../map/ports';
import type { PortRange, PortSet } from '../../map/types';
import { inRanges, toRanges } from '../../plan/pool';
import type { Line } from '../../state/line';
import { sizeOf } from '../fw4/reservations';
import { deviceOf, type Interface } from '../netifd/interfaces';
import type { Permission, UpnpConfig } from './config';
import { MAX_SHARE } from './limits';

const FIRST_USER_PORT = 1024;
const OTHERWISE: Permission = { allows: true, ports: [1, 65535], general: true };

/** A sixteenth of the set. */
function defaultShare(set: PortSet): number {
  return Math.min(64, Math.max(4, Math.ceil(portCount(set) / 16)));
}

/** The metric of the interface's IPv4 default route in the main table. */
function defaultMetric(entry: Interface): number | undefined {
  const routes: readonly { target: string; mask: number; metric?: number; table?: number }[] = entry.route ?? [];
  const route = routes.find(({ target, mask, table }) => target === '0.0.0.0' && mask === 0 && !table);
  return route && (route.metric ?? (entry as { metric?: number }).metric ?? 0);
}

/**
 * Unless it is told an interface, miniupnpd takes the first by name that has a default route. The line stands in for
 * the other interfaces of its uplink's device, such as `wan`, unless the owner's metrics prefer one of them.
 */
function servesLine(
  { externalInterface, externalZone }: UpnpConfig,
  interfaces: readonly Interface[],
  { wan, settings }: Line,
  network: string,
  zone: string | undefined,
): boolean {
  if (externalInterface === network) return true;
  if (!settings.defaultRoute || settings.table !== undefined) return false;
  const standsFor = (entry: Interface): boolean =>
    deviceOf(entry) === wan && (defaultMetric(entry) ?? Infinity) >= settings.metric;
  if (externalInterface) return interfaces.some((entry) => entry.interface === externalInterface && standsFor(entry));
  if (externalZone && externalZone !== zone) return false;
  return !interfaces.some(
    (entry) => entry.interface < network && defaultMetric(entry) !== undefined && !standsFor(entry),
  );
}

interface Claims {
  /** Reserved by the option `reserve`. */
  readonly byHand: readonly PortRange[];
  /** Reserved for the firewall's forwards, open ports and source ports. */
  readonly byFirewall: readonly PortRange[];
}

/** From the end of the set, because reserving those ports moves no running flow. */
function* portsDownward(set: PortSet, [low, high]: PortRange): Generator<number> {
  for (let port = Math.min(high, 65535); port >= Math.max(low, 1); port--) if (hasPort(set, port)) yield port;
}

/**
 * Each of the owner's rules that allows something gets `size` ports that it can grant, so that a rule for one host
 * keeps its meaning. A block that is reserved by hand belongs to miniupnpd only if a rule allows just that block.
 * Otherwise the share leaves NAT at least half of the set.
 */
function chooseShare(
  set: PortSet,
  permissions: readonly Permission[],
  size: number,
  { byHand, byFirewall }: Claims,
): PortRange[] {
  const taken = sizeOf(intersectPortRanges(joinPortRanges([...byHand, ...byFirewall]), portRanges(set)));
  const most = Math.min(MAX_SHARE, Math.floor(portCount(set) / 2) - taken);
  const share = new Set<number>();
  const decided: PortRange[] = [];
  for (const { allows, ports, general } of [...permissions, OTHERWISE]) {
    if (allows) {
      const isBlock = byHand.some(([low, high]) => low <= ports[0] && ports[1] <= high);
      let wanted = isBlock ? Infinity : size;
      for (const port of portsDownward(set, ports)) {
        if (wanted === 0 || share.size >= (isBlock ? MAX_SHARE : most)) break;
        if (inRanges(decided, port) || inRanges(byFirewall, port)) continue;
        if (!isBlock && (inRanges(byHand, port) || (port < FIRST_USER_PORT && ports[1] >= FIRST_USER_PORT))) continue;
        share.add(port);
        wanted--;
      }
    }
    if (general) decided.push(ports);
  }
  return toRanges([...share].sort((a, b) => a - b));
}

interface Applicant {
  readonly line: Line;
  readonly set: PortSet;
  readonly network: string;
  readonly zone: string | undefined;
  /** 0 leaves miniupnpd alone. */
  readonly size: number | undefined;
  readonly claims: Claims;
}

/** Undefined if miniupnpd is none of this line's business. A whole address has every port to give. */
export function shareOf(
  { upnp, interfaces }: { readonly upnp?: UpnpConfig | undefined; readonly interfaces: readonly Interface[] },
  { line, set, network, zone, size, claims }: Applicant,
): PortRange[] | undefined {
  if (!upnp || upnp.file || size === 0 || !line.settings.nat) return undefined;
  if (!servesLine(upnp, interfaces, line, network, zone)) return undefined;
  return set.psidLength === 0 ? [[0, 65535]] : chooseShare(set, upnp.permissions, size ?? defaultShare(set), claims);
}

/** All ports but `ranges`, which are sorted. */
export function otherPorts(ranges: readonly PortRange[]): PortRange[] {
  const edges: readonly PortRange[] = [...ranges, [65536, 65536]];
  return edges
    .map(([low], index): PortRange => [(edges[index - 1]?.[1] ?? -1) + 1, low - 1])
    .filter(([low, high]) => low <= high);
}
