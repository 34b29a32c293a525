/* MAP-T: one version's header in place of the other's (RFC 7915 4.1, 5.1). */
#pragma once

#include "fragments/refragment.h"
#include "packet/transport.h"

/* RFC 7915 4.2: what has no meaning in IPv6, or another one. */
INLINE bool is_translatable(const struct packet *p)
{
	u8 protocol = p->ip.protocol;

	if (p->kind == KIND_PORTS)
		return true;
	if (protocol == PROTO_ICMP && !(p->ip.fragment & htons(IPV4_OFFSET)))
		return p->icmp.type == ICMP_ECHO || p->icmp.type == ICMP_ECHO_REPLY;
	return protocol != PROTO_IGMP && protocol != PROTO_ICMP6 && !is_extension(protocol);
}

/* Fills in all but the addresses. */
INLINE void view_as_ipv6(softwire_t wire, struct ipv6 *ip6, const struct packet *p)
{
	ip6->version_class_label = version_and_class(carried_class(wire, p->ip.tos));
	ip6->length = htons(p->length);
	ip6->next = p->ip.protocol == PROTO_ICMP ? PROTO_ICMP6 : p->ip.protocol;
	ip6->hop_limit = p->ip.ttl;
}

INLINE verdict replace_echo_type(struct __sk_buff *skb, const struct packet *p, u8 request, u8 reply)
{
	if (!rare(p->kind == KIND_REQUEST || p->kind == KIND_REPLY))
		return GO;
	return replace16(skb, p, 0, htons(p->icmp.type << 8), htons((p->kind == KIND_REQUEST ? request : reply) << 8));
}

INLINE verdict transport_to_ipv6(struct __sk_buff *skb, const struct packet *p, const struct ipv6 *ip6)
{
	TRY(replace_echo_type(skb, p, ICMP6_ECHO, ICMP6_ECHO_REPLY));
	return adjust_pseudo_header(skb, p, pseudo4(p), pseudo6(p, ip6));
}

INLINE verdict transport_to_ipv4(struct __sk_buff *skb, const struct packet *p, const struct ipv6 *ip6)
{
	TRY(replace_echo_type(skb, p, ICMP_ECHO, ICMP_ECHO_REPLY));
	return adjust_pseudo_header(skb, p, pseudo6(p, ip6), pseudo4(p));
}

/* RFC 7915 4.5: IPv6 requires the UDP checksum that IPv4 may leave out. */
INLINE verdict supply_udp_checksum(struct __sk_buff *skb, const struct packet *p)
{
	USE_SCRATCH(s);
	u32 length = ntohs(p->udp_length);

	if (length < sizeof(p->icmp) || length > p->length || (p->reassembled && length != p->length))
		return DROP_MALFORMED;
	if (!p->reassembled)
		TRY(sum_all_bytes(skb, s, p->transport, length));
	u16 checksum = ~fold(pseudo4(p) + sum_length_and_protocol(length, PROTO_UDP) + s->tally.sum);

	return store16(skb, p->transport + checksum_offset(PROTO_UDP), checksum ?: 0xffff);
}

INLINE verdict add_fragment_header(struct __sk_buff *skb, const struct packet *p, struct ipv6 *ip6)
{
	struct extension fragment = { .next = ip6->next, .id = htonl(ntohs(p->ip.id)) };

	ip6->next = PROTO_FRAGMENT;
	TRY(resize_headers(skb, EXTENSION));
	return store(skb, ETHERNET + IPV6, &fragment, EXTENSION);
}

INLINE verdict translate_to_ipv6(struct __sk_buff *skb, softwire_t wire, const struct packet *p, u32 port,
				 struct frame6 *frame)
{
	view_as_ipv6(wire, &frame->ip6, p);
	TRY(replace_local_port(skb, wire, p, true, port));
	TRY(transport_to_ipv6(skb, p, &frame->ip6));
	TRY(change_version(skb, ETHERTYPE_IPV6));
	if (rare(p->reassembled))
		TRY(add_fragment_header(skb, p, &frame->ip6));
	TRY(store_frame(skb, &frame->ethernet, IPV6));
	if (!rare(p->reassembled))
		return GO;
	return in_fragments(p, (struct cut){
		.fragment_at = ETHERNET + IPV6,
		.payload_at = ETHERNET + IPV6 + EXTENSION,
		.room = wire->mtu - IPV4 - EXTENSION,
	});
}

/* The caller writes p->ip to the buffer. */
INLINE verdict translate_to_ipv4(struct __sk_buff *skb, softwire_t wire, struct packet *p, const struct ends *ends,
				 const struct ipv6 *ip6)
{
	set_addresses(&p->ip, ends, false);
	seal_ipv4(&p->ip);
	TRY(replace_local_port(skb, wire, p, false, ends->local_port));
	TRY(transport_to_ipv4(skb, p, ip6));
	p->transport = ETHERNET + IPV4;
	return change_version(skb, ETHERTYPE_IPV4);
}
