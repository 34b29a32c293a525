/** The eBPF programs' settings, as far as they follow from the plan. */
import type { CACHE, CONFIG, Values } from '../datapath/layout';
import { contains6, prefix4, prefix6 } from '../map/address';
import { translates } from '../map/modes';
import { portCount } from '../map/ports';
import type { Domain, Prefix6 } from '../map/types';
import { aliasAddress, innerAddress, isInnerRange } from './names';
import type { Pool } from './pool';
import type { Settings } from './settings';
import { chooseNextHop, relayPrefix, type Wan } from './wan';

/** What depends on the running kernel is added last. */
export type DatapathConfig = Omit<Values<typeof CONFIG>, `${string}_ifindex` | 'chains' | keyof typeof CACHE>;

const ALL_ONES = (1n << 128n) - 1n;
const WELL_KNOWN_PREFIX = 0x0064ff9bn << 96n;

const identifierShift = ({ legacy }: Domain): number => (legacy ? 24 : 16);

/** The bits of the MAP address that name a host within an IPv4 prefix. Only translation needs them. */
function hostBits({ relay, ipv4 }: Domain): number {
  return relay.mode === 'map-t' ? 32 - ipv4.length : 0;
}

/** The shortest prefix that holds every IPv6 address of this CE's translator or tunnel. */
export function mapPrefix(domain: Domain): Prefix6 {
  return prefix6(domain.ipv6, hostBits(domain) ? 128 - identifierShift(domain) - hostBits(domain) : 128);
}

/** A whole address has none if the firewall reflects all its ports, or if the alias could be the address (RFC 7335). */
export function hasHairpin({ ipv4, ports }: Domain, { nat, reflected = [] }: Settings): boolean {
  if (ports.psidLength > 0) return true;
  return nat && !isInnerRange(ipv4.address) && !reflected.some(([low, high]) => low <= 1 && high === 65535);
}

export function planDatapath(
  domain: Domain,
  settings: Settings,
  { wan, slot, mtu, pool }: { wan: Wan; slot: number; mtu: number; pool?: Pool },
): DatapathConfig {
  const relay = relayPrefix(domain.relay);
  const translate = translates(domain.relay);
  // RFC 6333 5.2: the AFTR's NAT takes any source.
  const own = domain.relay.mode === 'dslite' ? prefix4(0, 0) : domain.ipv4;
  const hop = chooseNextHop(wan, domain, settings.gateway);
  const ipv6Mask = ALL_ONES ^ (((1n << BigInt(hostBits(domain))) - 1n) << BigInt(identifierShift(domain)));
  return {
    translate,
    shared: pool !== undefined,
    hairpin: hasHairpin(domain, settings),
    mesh: domain.fmrs.length > 0,
    identifier_shift: identifierShift(domain),
    mtu,
    hop_limit: settings.ttl,
    zero_class: settings.zeroClass ?? false,
    has_encap_limit: !translate && settings.encapLimit !== undefined,
    encap_limit: settings.encapLimit ?? 0,
    ipv4: own.address,
    ipv4_mask: prefix4(0xffffffff, own.length).address,
    ipv6: domain.ipv6 & ipv6Mask,
    ipv6_mask: ipv6Mask,
    tunnel_only: !translate && wan.holdsAddress === true,
    relay: relay.address,
    relay_mask: prefix6(ALL_ONES, relay.length).address,
    relay_length: relay.length,
    well_known_prefix: translate && relay.address === WELL_KNOWN_PREFIX && relay.length === 96,
    fmr_inside_dmr: domain.fmrs.some((rule) => rule.prefix6.length > relay.length && contains6(relay, rule.prefix6)),
    port_offset: pool ? domain.ports.offset : 0,
    psid_length: domain.ports.psidLength,
    psid: domain.ports.psid,
    port_count: portCount(domain.ports),
    pool_size: pool?.size ?? 0,
    has_swaps: (pool?.swaps.size ?? 0) > 0,
    inner: innerAddress(slot),
    alias: aliasAddress(slot),
    wan_ethernet: wan.ethernet,
    gateway: hop.gateway ?? 0n,
    relay_by_gateway: hop.servesRelay,
    peers_by_gateway: hop.servesPeers,
  };
}
