/* The ways out of the data plane. */
#pragma once

#include "ce/fragments.h"
#include "ce/peers.h"

enum { AF_INET6 = 10 };

/* To the peer device's egress: IPv6 meets the slow path there, and IPv4 passes on to the map device. */
INLINE int send_inward(void)
{
	return bpf_redirect(config.peer_ifindex, 0);
}

INLINE int send_to_wan(struct __sk_buff *skb, enum peer peer, u32 packets)
{
	struct bpf_redir_neigh hop = { .nh_family = AF_INET6 };

	if (rare(peer == PEER_SELF))
		return send_inward();
	count_traffic(local_counters(), skb, COUNT_TX_PACKETS, packets);
	if (!(peer == PEER_RELAY ? config.relay_by_gateway : config.peers_by_gateway))
		return bpf_redirect_neigh(config.wan_ifindex, NULL, 0, 0);
	copy_address6((struct address6 *)hop.ipv6_nh, &config.gateway);
	return bpf_redirect_neigh(config.wan_ifindex, &hop, sizeof(hop), 0);
}

/* For an IPv6 packet that an earlier pass finished: a fragment, an answer, or a tunnel packet that starts over. */
INLINE int send_finished(struct __sk_buff *skb)
{
	struct ipv6 ip6;

	if (bpf_skb_load_bytes(skb, ETHERNET, &ip6, IPV6))
		return TC_DROP;
	if (is_own6(&ip6.destination))
		return send_to_wan(skb, PEER_SELF, 1);
	if (!is_own6(&ip6.source))
		return TC_DROP;
	return send_to_wan(skb, is_relay(&ip6.destination) ? PEER_RELAY : PEER_MESH, 1);
}

/* The veth pair drops a packet above its MTU, which is to limit only what we send. Such a packet goes around it. */
INLINE int send_to_lan(struct __sk_buff *skb, bool from_wan)
{
	if (rare(skb->len > ETHERNET + config.mtu) && !skb->gso_size)
		return bpf_redirect(config.map_ifindex, BPF_F_INGRESS);
	return from_wan ? send_inward() : TC_PASS;
}

/* To the peer device's ingress. */
INLINE int recirculate(void)
{
	return bpf_redirect(config.peer_ifindex, BPF_F_INGRESS);
}

INLINE int discard(verdict reason)
{
	if (reason == CONSUMED)
		return TC_CONSUMED;
	count(reason);
	return TC_DROP;
}

INLINE int recirculate_for_fragments(struct __sk_buff *skb)
{
	verdict outcome = append_progress(skb);

	return outcome == GO ? recirculate() : discard(outcome);
}
