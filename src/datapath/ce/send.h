/* The ways out of the data plane. */
#pragma once

#include "ce/cached.h"
#include "ce/fragments.h"
#include "ce/peers.h"

/* To the peer device's egress: IPv6 meets the slow path there, and IPv4 passes on to the map device. */
INLINE int send_inward(void)
{
	return bpf_redirect(config.peer_ifindex, 0);
}

INLINE int send_to_next_hop(enum peer peer)
{
	struct bpf_redir_neigh hop = { .nh_family = AF_INET6 };

	if (!goes_by_gateway(peer))
		return bpf_redirect_neigh(config.wan_ifindex, NULL, 0, 0);
	copy_address6((struct address6 *)hop.ipv6_nh, &config.gateway);
	return bpf_redirect_neigh(config.wan_ifindex, &hop, sizeof(hop), 0);
}

INLINE int send_to_wan(struct __sk_buff *skb, enum peer peer, u32 packets)
{
	if (rare(peer == PEER_SELF))
		return send_inward();
	count_traffic(local_counters(), skb, COUNT_TX_PACKETS, packets);
	return send_to_next_hop(peer);
}

INLINE int send_cached(struct __sk_buff *skb, enum peer peer, const struct link *link, u32 packets)
{
	count_cached(local_counters(), skb, FROM_LAN, packets);
	void *frame = view(skb, 0, ETHERNET);

	if (rare(!frame || !is_known(link)))
		return send_to_next_hop(peer);
	write_link(frame, link, ETHERTYPE_IPV6);
	return bpf_redirect(config.wan_ifindex, 0);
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
	if (from_wan)
		return send_inward();
	/* The kernel is about to overwrite the ticket with this. */
	skb->tc_classid = skb->tc_index;
	return TC_PASS;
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
