/** The relay's counters. The eBPF enum is generated from these lists. */
import { DROPS, EVENTS } from '../counters';

/** Kept for each rule. Upstream is from the subscribers. Bytes are those of the IPv4 packets. */
export const RELAY_TRAFFIC = ['upstream_packets', 'upstream_bytes', 'downstream_packets', 'downstream_bytes'] as const;

/** Kept for the relay as a whole. */
export const RELAY_EVENTS = {
  xdp_packets: 'packets that XDP finished',
  slow_packets: 'packets that took the slow path',
  hairpinned: 'packets from one subscriber to another',
  fragments_received: EVENTS.fragments_received,
  reassembled: EVENTS.reassembled,
  errors_sent: 'ICMP errors that the relay originated',
  errors_suppressed: EVENTS.errors_suppressed,
  packet_too_big: EVENTS.packet_too_big,
  unused_ecn: EVENTS.unused_ecn,
} as const;

/** Kept for each rule. */
export const RELAY_DROPS = {
  malformed: DROPS.malformed,
  bad_checksum: 'IPv4 headers and ICMP errors with a wrong checksum',
  unknown_source: 'IPv6 packets from an address under no rule',
  wrong_relay: "packets for another BR address or DMR than that of their sender's rule",
  spoofed_address: "packets whose source address is not their sender's",
  spoofed_port: "packets whose source port is not their sender's",
  wrong_address: 'ICMP errors about a packet that the relay cannot have sent',
  wrong_port: 'packets for a port that no subscriber holds',
  no_ports: DROPS.no_ports,
  not_routable: 'packets from or to an address that no router forwards',
  not_tunnel: 'fragments for a BR address that turn out to carry no IPv4',
  untranslatable: DROPS.untranslatable,
  source_route: DROPS.source_route,
  ttl_expired: 'packets whose TTL or hop limit ran out',
  too_big: 'packets above the MTU that may not be fragmented',
  no_route: 'packets for which the kernel has no route',
  no_hairpin: 'packets between subscribers, under --no-hairpin',
  rate_limited: 'ICMP errors from inside the IPv6 network, beyond the rate limit',
  congestion: DROPS.congestion,
  bad_fragment: DROPS.bad_fragment,
  fragment_quota: 'fragments whose sender has used up its share of the memory',
  incomplete: DROPS.incomplete,
  kernel_refused: DROPS.kernel_refused,
} as const;

/** Index 0 means "no drop" to the steps. It goes to a name that a shared header mentions, and only the CE counts. */
export const RELAY_COUNTERS = [
  ...['rx_packets', ...Object.keys(RELAY_EVENTS)].map((name) => `count_${name}`),
  ...Object.keys(RELAY_DROPS).map((name) => `drop_${name}`),
];
