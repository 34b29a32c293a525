/* MAP-E and lw4o6: IPv4 inside IPv6 (RFC 2473), with ECN as RFC 6040 has it. */
#pragma once

#include "fragments/refragment.h"
#include "packet/parse.h"

INLINE u32 tunnel_overhead(softwire_t wire)
{
	return wire->has_encap_limit ? IPV6 + EXTENSION : IPV6;
}

INLINE verdict make_room_for_tunnel(struct __sk_buff *skb, softwire_t wire, const struct packet *p)
{
	/*
	 * Marking the packet as encapsulated keeps segmentation and checksum offload working. But a marked buffer cannot
	 * be cut into fragments, and one from another tunnel cannot be marked twice.
	 */
	if (p->kind == KIND_PORTS && !rare(p->reassembled) &&
	    !bpf_skb_adjust_room(skb, tunnel_overhead(wire), BPF_ADJ_ROOM_MAC,
				 ADJUST_KEEP_OFFLOADS | BPF_F_ADJ_ROOM_ENCAP_L3_IPV6))
		return GO;
	if (skb->gso_size)
		return DROP_KERNEL_REFUSED;
	TRY(change_version(skb, ETHERTYPE_IPV6));
	return resize_headers(skb, tunnel_overhead(wire) - (IPV6 - IPV4));
}

/* Fills in all but the addresses. */
INLINE void tunnel_header(softwire_t wire, struct ipv6 *ip6, const struct packet *p)
{
	ip6->version_class_label = version_and_class(carried_class(wire, p->ip.tos));
	ip6->length = htons(ntohs(p->ip.length) + tunnel_overhead(wire) - IPV6);
	ip6->next = wire->has_encap_limit ? PROTO_DESTINATION : PROTO_IPV4;
	ip6->hop_limit = wire->hop_limit;
}

/* Also writes p->ip back. */
INLINE verdict encapsulate(struct __sk_buff *skb, softwire_t wire, const struct packet *p, struct frame6 *frame)
{
	u32 inner_at = ETHERNET + tunnel_overhead(wire), header = ipv4_header_length(&p->ip);

	tunnel_header(wire, &frame->ip6, p);
	TRY(make_room_for_tunnel(skb, wire, p));
	TRY(store_frame(skb, &frame->ethernet, IPV6));
	TRY(store(skb, inner_at, &p->ip, IPV4));
	if (wire->has_encap_limit) {
		/* RFC 2473 5.1: the option, then PadN. */
		be32 options[] = { htonl(PROTO_IPV4 << 24 | 0x0401), htonl(wire->encap_limit << 24 | 0x010100) };

		TRY(store(skb, ETHERNET + IPV6, options, EXTENSION));
	}
	if (!rare(p->reassembled))
		return GO;
	return in_fragments(p, (struct cut){
		.ipv4_at = inner_at,
		.payload_at = inner_at + header,
		.room = wire->mtu - header,
	});
}

INLINE bool keeps_ecn(const struct ipv4 *ip, u8 outer)
{
	return outer == ECN_NONE || outer == (ip->tos & ECN_MASK);
}

/* RFC 6040 4.2. */
INLINE verdict merge_ecn(struct ipv4 *ip, u8 outer)
{
	u8 inner = ip->tos & ECN_MASK;

	if (keeps_ecn(ip, outer))
		return GO;
	if (inner == ECN_NONE && outer == ECN_CE)
		return DROP_CONGESTION;
	if (inner == ECN_NONE || (inner == ECN_CE && outer == ECN_ECT1) || (inner == ECN_ECT1 && outer == ECN_ECT0))
		count(COUNT_UNUSED_ECN);
	if (inner != ECN_NONE && (outer == ECN_CE || (outer == ECN_ECT1 && inner == ECN_ECT0))) {
		u8 tos = (ip->tos & ~ECN_MASK) | outer;

		ip->checksum = updated(ip->checksum, change(htons(ip->tos), htons(tos)));
		ip->tos = tos;
	}
	return GO;
}

/*
 * Fraglist GRO does not note where a tunnel's TCP header is. From Linux 6.12.120 and 7.3.7 the kernel takes it to
 * follow the bytes that were last removed, and reads its length there. So some are removed in front of it.
 */
INLINE verdict point_at_transport(struct __sk_buff *skb)
{
	return rare(skb->gso_size) ? resize_headers(skb, 4) ?: resize_headers(skb, -4) : GO;
}

INLINE verdict remove_tunnel_header(struct __sk_buff *skb)
{
	TRY(helper(bpf_skb_adjust_room(skb, -IPV6, BPF_ADJ_ROOM_MAC, ADJUST_KEEP_OFFLOADS | ADJUST_DECAP_IPV4)));
	return point_at_transport(skb);
}

/* The caller writes p->ip and the Ethernet header. */
INLINE verdict decapsulate(struct __sk_buff *skb, struct packet *p, const struct ipv6 *ip6)
{
	TRY(merge_ecn(&p->ip, traffic_class(ip6) & ECN_MASK));
	p->transport -= IPV6;
	return remove_tunnel_header(skb);
}

/*
 * A tunnel packet that came in fragments starts over as a whole one. A buffer cannot grow to 64 KB, so a large one
 * starts over as several, each with a fragment of the IPv4 packet.
 */
INLINE verdict start_over(struct __sk_buff *skb, const struct packet *p)
{
	enum { LARGEST_WHOLE = 8192 };

	if (p->transport > skb->len || (ntohs(p->ip.fragment) & IPV4_OFFSET) * 8 + p->length > MAX_LENGTH)
		return DROP_BAD_FRAGMENT;
	return in_fragments(p, (struct cut){
		.ipv4_at = ETHERNET + IPV6,
		.payload_at = p->transport,
		.room = LARGEST_WHOLE,
		.may_grow = true,
	});
}
