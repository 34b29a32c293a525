/** What the relay's TypeScript and eBPF share. scripts/datapath-header.ts generates the C side from this file. */
import { MAX_RULES } from '../../provision/offer';
import type { Layout } from './codec';

export const RELAY_CONFIG = {
  /** Whether any rule needs each kind of softwire. The verifier removes the other. */
  translates: 'flag',
  tunnels: 'flag',
  hairpin: 'flag',
  host_bits: 'flag',
  /** XDP may meet packets whose checksum is left to a device. */
  partial_sums: 'flag',
  /** Without IPv6 policy rules, a lookup goes straight to the main table. */
  has_policy6: 'flag',
  access_ifindex: 'u32',
  uplink_ifindex: 'u32',
  loop_ifindex: 'u32',
  inlet_ifindex: 'u32',
  access_mac: 'mac',
  uplink_mac: 'mac',
  icmp_source: 'ipv4',
  /** The nanoseconds between two ICMP errors at the highest rate; 0 for no errors. */
  icmp_interval: 'u32',
  rule_count: 'u32',
  /** The largest power of two below `rule_count`, where a binary search starts. */
  first_step: 'u32',
} as const satisfies Layout;

/** Half a cache line, because there may be millions. */
export const RULE = {
  prefix6: 'ipv6',
  prefix4: 'ipv4',
  psid: 'u16',
  /** From 1. A place in the table that holds no rule has 0. */
  domain: 'u16',
  /** Its row of counters. Row 0 takes what belongs to no rule. */
  row: 'u16',
  prefix6_length: 'u8',
  prefix4_length: 'u8',
  ea_length: 'u8',
  offset: 'u8',
  psid_length: 'u8',
  /** The PSID is `psid`, not a part of the EA bits. */
  explicit: 'u8',
} as const satisfies Layout;

/** Rules that share an IPv4 prefix and state their PSIDs. They lie in a row, with a place for each PSID. */
export const SHARE = {
  first_rule: 'u32',
  first_psid: 'u32',
  last_psid: 'u32',
  offset: 'u16',
  psid_length: 'u16',
} as const satisfies Layout;

/** What many rules have in common. */
export const DOMAIN = {
  /** The BR's address, or the DMR. */
  relay: 'ipv6',
  relay_length: 'u32',
  identifier_shift: 'u32',
  translate: 'flag',
  /** lw4o6 binds one IPv6 address, where MAP takes any of the subscriber's prefix. */
  exact: 'u16',
  well_known_prefix: 'u16',
} as const satisfies Layout;

/** The bits of an IPv4 address that each level of the trie takes. */
export const STRIDES = [16, 8, 4, 4] as const;

const MAX_DOMAINS = 1000;

export const RELAY_CONSTANTS = {
  /** A table is an array of values this large, so that bpftool fills it with few commands. */
  CHUNK: 2048,
  MAX_DOMAINS,
  /** BR addresses, DMRs, and the machine's own addresses inside DMRs. */
  MAX_PLACES: 4096,
  /** The old rules keep their rows until the new ones are in place. */
  ROWS: 2 * (MAX_RULES + MAX_DOMAINS) + 1,
  STORED_PIECES: 32768,

  /** A word of the trie is an index, and below it one of these kinds. */
  LEAF_BITS: 3,
  LEAF_NONE: 0,
  /** An address of the machine itself. */
  LEAF_HOST: 1,
  LEAF_RULE: 2,
  LEAF_SHARE: 3,
  LEAF_NODE: 4,

  /** What an IPv6 destination is. */
  PLACE_HOST: 0,
  PLACE_DMR: 1,
  PLACE_BR: 2,
  /** A BR address that is on no interface, so that the kernel would not answer a ping. */
  PLACE_BARE_BR: 3,
} as const;
