/** The data plane's counters. The eBPF enum is generated from these lists. */

export const TRAFFIC = ['tx_packets', 'tx_bytes', 'rx_packets', 'rx_bytes'] as const;

/** What happened to a packet that was not dropped for it. */
export const EVENTS = {
  fragments_received: 'fragments taken in for reassembly',
  reassembled: 'datagrams completed from fragments',
  errors_sent: 'ICMP errors that mapce originated',
  errors_suppressed: 'ICMP errors withheld by the rate limit',
  hairpinned: 'packets from the LAN to our own address, which count as neither sent nor received',
  errors_received: 'incoming ICMP errors, which also count as received packets',
  relay_unreachable: 'those of them that say that the IPv6 network cannot deliver to the relay or a peer',
  packet_too_big: 'Packet Too Big messages from the IPv6 network',
  tx_cached: 'sent packets that the flow cache carried',
  rx_cached: 'received packets that the flow cache carried',
  unused_ecn: 'tunnel packets with an ECN combination that RFC 6040 calls unused',
} as const;

export const DROPS = {
  malformed: 'truncated or inconsistent headers',
  bad_checksum: 'ICMP errors with a wrong checksum',
  not_translated: 'outgoing packets that NAT did not give our address',
  source_port: 'outgoing packets from a port outside the set',
  not_routable: 'multicast, or addresses that cannot cross the IPv6 network',
  no_ports: 'protocols without ports, such as ESP, which a shared address cannot carry',
  untranslatable: 'messages that have no counterpart in the other IP version',
  source_route: 'packets with a source route',
  unknown_source: 'incoming packets from neither the relay nor a peer under an FMR',
  spoofed_address: "incoming packets whose IPv4 source is not their sender's",
  spoofed_port: "incoming packets whose source port is not their sender's",
  wrong_address: 'incoming packets for an IPv4 address that is not ours',
  wrong_port: 'incoming packets for a port outside the set',
  not_tunnel: 'packets for the MAP address that carry no IPv4',
  relay_rejected: 'reports that the relay or a peer refused our address or port',
  congestion: 'tunnel packets marked CE whose content does not support ECN',
  bad_fragment: 'fragments that cannot be part of a valid datagram',
  incomplete: 'datagrams of which a fragment is missing',
  kernel_refused: 'packets that the kernel could not resize or rewrite',
} as const;

export type DropReason = keyof typeof DROPS;
export type Counters = Readonly<Record<(typeof TRAFFIC)[number] | keyof typeof EVENTS, number>> & {
  readonly drops: Readonly<Record<DropReason, number>>;
};
