/** What TypeScript and eBPF share. scripts/datapath-header.ts generates the C side from this file. */
import { MAX_RULES } from '../provision/offer';

/** `u32` and `flag` are in the CPU's byte order, the addresses in network order. */
export const FIELD_SIZES = { u32: 4, flag: 4, ipv4: 4, ipv6: 16 } as const;
interface FieldValues {
  u32: number;
  flag: boolean;
  ipv4: number;
  ipv6: bigint;
}
export type Layout = Readonly<Record<string, keyof FieldValues>>;
export type Values<L extends Layout> = { readonly [Field in keyof L]: FieldValues[L[Field]] };

/** Precedes the configuration in the object's read-only data, where the loader finds it. */
export const CONFIG_MARKER = 'mapce-config-is:';

/** How IPv4 crosses the IPv6 network. This is all that the shared steps learn of a role's settings. */
export const SOFTWIRE = {
  /** MAP-T, as opposed to a tunnel. */
  translate: 'flag',
  shared: 'flag',
  /** How far the IPv4 address lies from the end of an interface identifier, in bits. */
  identifier_shift: 'u32',
  mtu: 'u32',
  hop_limit: 'u32',
  zero_class: 'flag',
  has_encap_limit: 'flag',
  encap_limit: 'u32',
  /** One of the constants CHAINS_…. */
  chains: 'u32',
} as const satisfies Layout;

/** The flow cache's settings. */
export const CACHE = {
  /** 0 turns it off. */
  buckets: 'u32',
  /** The bits that it takes to number the CPUs. */
  cpu_bits: 'u32',
  /** Random bits, which key the hash. */
  secret: 'ipv6',
} as const satisfies Layout;

/** The CE's settings. */
export const CONFIG = {
  ...SOFTWIRE,
  /** Packets for the alias come back in. Every shared address has this. */
  hairpin: 'flag',
  mesh: 'flag',

  ipv4: 'ipv4',
  ipv4_mask: 'ipv4',
  ipv6: 'ipv6',
  /** Under MAP-T each address of an IPv4 prefix has an IPv6 address of its own. */
  ipv6_mask: 'ipv6',
  /** The router uses `ipv6` too, and keeps all but the tunnel's packets. */
  tunnel_only: 'flag',

  /** The BR's address, or the DMR. */
  relay: 'ipv6',
  relay_mask: 'ipv6',
  relay_length: 'u32',
  well_known_prefix: 'flag',
  fmr_inside_dmr: 'flag',

  port_offset: 'u32',
  psid_length: 'u32',
  psid: 'u32',
  port_count: 'u32',
  pool_size: 'u32',
  has_swaps: 'flag',
  inner: 'ipv4',
  alias: 'ipv4',

  map_ifindex: 'u32',
  peer_ifindex: 'u32',
  wan_ifindex: 'u32',
  wan_ethernet: 'flag',
  /** Saves a route lookup per packet where one gateway serves the relay, or all mesh peers. */
  gateway: 'ipv6',
  relay_by_gateway: 'flag',
  peers_by_gateway: 'flag',

  ...CACHE,
} as const satisfies Layout;

export const FMR = {
  prefix6: 'ipv6',
  prefix4: 'ipv4',
  prefix6_length: 'u32',
  prefix4_length: 'u32',
  ea_length: 'u32',
  offset: 'u32',
  psid_length: 'u32',
  /** The PSID is `psid`, not a part of the EA bits. */
  explicit: 'flag',
  psid: 'u32',
  /** No other rule's prefix lies inside this one's, so any match is the longest. */
  innermost4: 'flag',
  innermost6: 'flag',
} as const satisfies Layout;

/** `psid` is left-aligned, and counts only for rules that state their PSID. */
export const FMR_KEY4 = { length: 'u32', address: 'ipv4', psid: 'ipv4' } as const satisfies Layout;
export const FMR_KEY6 = { length: 'u32', address: 'ipv6' } as const satisfies Layout;

export const CONSTANTS = {
  /** The first port of the contiguous range that NAT sees. */
  POOL_BASE: 1024,
  /** Half of all ports: the largest set that is shared. */
  MAX_PORTS: 32768,
  /** The most rules that any source may hold. */
  MAX_FMRS: MAX_RULES,
  MIN_MTU: 576,
  MAX_MTU: 9000,
  /** What becomes of packets that fraglist GRO has chained. */
  CHAINS_PASS: 0,
  CHAINS_FLATTEN: 1,
  CHAINS_DROP: 2,
  /** The flows in a bucket of the flow cache, and the packets that can be on their way to teach it. */
  CACHE_WAYS: 4,
  CACHE_BUCKET_SIZE: 368,
  CACHE_TICKETS: 4096,
  CACHE_TICKET_SIZE: 32,
  /** The mark by which nftables keeps a packet's flow out of the cache. It is taken off again. */
  CACHE_REFUSAL: 0x6d000000,
} as const;

/** Locally administered, and never on a wire. */
export const MAP_MAC = '02:6d:61:70:00:04';
export const PEER_MAC = '02:6d:61:70:00:06';
