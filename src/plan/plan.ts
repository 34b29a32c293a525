/** Domain → Plan: all that the kernel should hold for one domain. */
import { CONSTANTS } from '../datapath/layout';
import { MapceError } from '../errors';
import { formatIPv4, formatIPv6 } from '../map/address';
import { hasCarrierNat, NO_FORWARDS, translates } from '../map/modes';
import { intersectPortRanges, joinPortRanges } from '../map/ports';
import type { Domain, IPv4 } from '../map/types';
import { type Cache, NO_CACHE } from './cache';
import { type DatapathConfig, hasHairpin, planDatapath } from './datapath';
import { reservedBy, usableForwards } from './forwards';
import { deviceName, innerAddress, isInnerRange, peerName, tableName } from './names';
import { type Pool, planPool } from './pool';
import { domainRoutes, type Route } from './routes';
import type { Nat } from './ruleset';
import type { Settings } from './settings';
import type { Wan } from './wan';

export interface Plan {
  readonly domain: Domain;
  readonly slot: number;
  readonly wan: string;
  readonly device: string;
  readonly peer: string;
  readonly mtu: number;
  /** The map device's address. Without NAT the addresses belong to the LAN. */
  readonly address?: string;
  /** The address that the WAN answers neighbour solicitations for. */
  readonly proxy?: string;
  readonly routes: readonly Route[];
  readonly nat: Nat;
  readonly pool?: Pool;
  readonly cache: Cache;
  readonly datapath: DatapathConfig;
  readonly warnings: readonly string[];
}

export function overhead({ relay }: Domain, { encapLimit }: Settings): number {
  return translates(relay) ? 20 : encapLimit === undefined ? 40 : 48;
}

/** Says why `settings.mtu` cannot be had, if so. */
export function mtuConflict(domain: Domain, settings: Settings, wan: Wan): string | undefined {
  const most = wan.mtu - overhead(domain, settings);
  if (settings.mtu === undefined || settings.mtu <= most) return undefined;
  return `an MTU of ${settings.mtu} does not fit, because ${wan.name} carries ${wan.mtu} bytes and ${domain.relay.mode} adds ${wan.mtu - most}; set ${most} or less`;
}

export function poolOf({ ports }: Domain, settings: Settings): Pool | undefined {
  return ports.psidLength > 0 ? planPool(ports, reservedBy(settings)) : undefined;
}

/** RFC 1812 5.3.7. */
export function isAssignable(address: IPv4): boolean {
  const first = address >>> 24;
  return first !== 0 && first !== 127 && first < 224;
}

/** Only a shared address needs the inner ones, so a CLAT may have one of them (RFC 7335). */
function checkAssignable({ ipv4, ports }: Domain): void {
  if (!isAssignable(ipv4.address) || (ports.psidLength > 0 && isInnerRange(ipv4.address))) {
    throw new MapceError(`the rule assigns ${formatIPv4(ipv4.address)}, which no host can have; check its IPv4 prefix`);
  }
}

export function makePlan(
  name: string,
  offered: Domain,
  wishes: Settings,
  wan: Wan,
  slot: number,
  cache = NO_CACHE,
): Plan {
  // Behind the provider's NAT the router needs an address of its own, which no other domain may have.
  const isBehindNat = hasCarrierNat(offered.relay);
  const domain = isBehindNat ? { ...offered, ipv4: { address: innerAddress(slot), length: 32 } } : offered;
  const settings = isBehindNat ? { ...wishes, nat: true, forwards: [] } : wishes;
  checkAssignable(domain);
  const pool = poolOf(domain, settings);
  if (pool && !settings.nat) {
    throw new MapceError(`${formatIPv4(domain.ipv4.address)} is shared with other subscribers, so NAT must stay on`);
  }
  const mtu = Math.min(settings.mtu ?? Infinity, wan.mtu - overhead(domain, settings), CONSTANTS.MAX_MTU);
  const conflict = mtuConflict(domain, settings, wan);
  const device = deviceName(name);
  const reflected = joinPortRanges(settings.reflected ?? []);
  return {
    domain,
    slot,
    wan: wan.name,
    device,
    peer: peerName(slot),
    mtu,
    address: settings.nat ? formatIPv4(domain.ipv4.address) : undefined,
    proxy: wan.ethernet ? formatIPv6(domain.ipv6) : undefined,
    routes: domainRoutes(domain, settings, device, slot),
    nat: {
      table: tableName(name),
      device,
      slot,
      ipv4: domain.relay.mode === 'dslite' ? { address: 0, length: 0 } : domain.ipv4,
      enabled: settings.nat && domain.relay.mode !== 'dslite',
      pool,
      forwards: settings.nat ? usableForwards(settings, pool) : [],
      hairpin: hasHairpin(domain, settings),
      reflected: pool ? intersectPortRanges(reflected, pool.reserved) : reflected,
      cached: cache.devices,
    },
    pool,
    cache,
    datapath: planDatapath(domain, settings, { wan, slot, mtu, pool }),
    warnings: [
      ...(pool?.warnings ?? []),
      ...(conflict ? [conflict] : []),
      ...(isBehindNat && wishes.forwards?.length ? [NO_FORWARDS] : []),
      ...cache.obstacles,
    ],
  };
}
