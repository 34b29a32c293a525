/* Picks our packets out of the WAN's IPv6, and gives them the Ethernet header that the other steps expect. */
#pragma once

#include "ce/fast_path.h"

INLINE bool is_data_for_us(const struct ipv6 *ip6, u8 first_byte)
{
	/* The kernel answers neighbour solicitations, as a proxy. */
	if (rare(ip6->next == PROTO_ICMP6) && (first_byte == ICMP6_NEIGHBOR_SOLICIT || first_byte == ICMP6_NEIGHBOR_ADVERT))
		return false;
	/* The first byte of an extension header names the next. */
	if (config.tunnel_only && ip6->next != PROTO_IPV4 &&
	    !(is_extension(ip6->next) && (first_byte == PROTO_IPV4 || first_byte == PROTO_DESTINATION)))
		return false;
	return is_own6(&ip6->destination);
}

INLINE bool is_for_us(struct __sk_buff *skb)
{
	const struct start {
		struct ipv6 ip6;
		u8 first_byte;
	} *start = config.wan_ethernet ? view(skb, ETHERNET, IPV6 + 1) : NULL;
	struct start copy;

	if (rare(skb->pkt_type != PACKET_HOST || skb->vlan_present))
		return false;
	if (start)
		return is_data_for_us(&start->ip6, start->first_byte);
	return load(skb, config.wan_ethernet ? ETHERNET : 0, &copy, IPV6 + 1) == GO &&
	       is_data_for_us(&copy.ip6, copy.first_byte);
}

/* Linux relays send an encapsulation limit unless told not to. The slow path would remove it unread too. */
INLINE verdict remove_encap_limit(struct __sk_buff *skb)
{
	const struct ipv6 *ip6 = view(skb, ETHERNET, IPV6 + EXTENSION);

	if (!ip6 || !rare(ip6->next == PROTO_DESTINATION))
		return GO;
	const struct extension *options = (const void *)(ip6 + 1);

	if (options->next != PROTO_IPV4 || options->length || ntohs(ip6->length) < EXTENSION)
		return GO;
	be16 fields[] = { htons(ntohs(ip6->length) - EXTENSION), htons(PROTO_IPV4 << 8 | ip6->hop_limit) };

	TRY(store(skb, ETHERNET + offsetof(struct ipv6, length), fields, sizeof(fields)));
	return resize_headers(skb, -EXTENSION);
}

INLINE verdict from_wan(struct __sk_buff *skb, u16 id, u32 *lan)
{
	if (!config.wan_ethernet) {
		struct ethernet header = ethernet_header(ETHERTYPE_IPV6);

		/* Not store(): on an ingress hook the sum from the network card leaves this header out. */
		TRY(helper(bpf_skb_change_head(skb, ETHERNET, 0)));
		TRY(helper(bpf_skb_store_bytes(skb, 0, header.destination, ETHERNET, 0)));
	}
	if (!config.translate)
		TRY(remove_encap_limit(skb));
	void *frame = view(skb, 0, ETHERNET + IPV6);

	return frame ? fast_inbound(skb, frame, htons(id), lan) : SLOW_PATH;
}
