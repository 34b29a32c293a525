/* Fills in a struct packet from the buffer. */
#pragma once

#include "packet/buffer.h"
#include "packet/packet.h"

/* Does not compare the length with the buffer's, because a quoted packet is cut short. */
INLINE verdict parse_ipv4(struct __sk_buff *skb, u32 offset, struct packet *p)
{
	TRY(load(skb, offset, &p->ip, IPV4));
	u32 header = ipv4_header_length(&p->ip), total = ntohs(p->ip.length);

	if (rare(p->ip.version_length >> 4 != 4 || header < IPV4 || total < header))
		return DROP_MALFORMED;
	p->transport = offset + header;
	p->length = total - header;
	return GO;
}

INLINE verdict check_length(const struct __sk_buff *skb, const struct packet *p)
{
	return p->transport + p->length > skb->len ? DROP_MALFORMED : GO;
}

INLINE u8 icmp_kind(u8 type)
{
	if (type == ICMP_ECHO || type == ICMP_TIMESTAMP)
		return KIND_REQUEST;
	if (type == ICMP_ECHO_REPLY || type == ICMP_TIMESTAMP_REPLY)
		return KIND_REPLY;
	if (type == ICMP_UNREACHABLE || type == ICMP_TIME_EXCEEDED || type == ICMP_PARAMETER)
		return KIND_ERROR;
	return KIND_PORTLESS;
}

INLINE u8 icmp6_kind(u8 type)
{
	if (type < ICMP6_ECHO)
		return KIND_ERROR;
	return type == ICMP6_ECHO ? KIND_REQUEST : type == ICMP6_ECHO_REPLY ? KIND_REPLY : KIND_PORTLESS;
}

/* Reads the eight bytes that even a quoted packet has. `in_ipv6` says which ICMP it would be. */
INLINE verdict parse_transport(struct __sk_buff *skb, struct packet *p, bool in_ipv6)
{
	u8 protocol = p->ip.protocol;

	p->kind = KIND_PORTLESS;
	if (rare(protocol != PROTO_TCP && protocol != PROTO_UDP && protocol != PROTO_ICMP))
		return GO;
	if (rare(p->length < sizeof(p->icmp)))
		return DROP_MALFORMED;
	TRY(load(skb, p->transport, &p->icmp, sizeof(p->icmp)));
	if (rare(protocol == PROTO_ICMP))
		p->kind = in_ipv6 ? icmp6_kind(p->icmp.type) : icmp_kind(p->icmp.type);
	else
		p->kind = KIND_PORTS;
	return GO;
}

/* The quote of an error, once its IP header is read. A later fragment has no ports to go by. */
INLINE verdict parse_quoted_transport(struct __sk_buff *skb, struct packet *quote, bool in_ipv6)
{
	if (quote->ip.fragment & htons(IPV4_OFFSET)) {
		quote->kind = KIND_PORTLESS;
		return GO;
	}
	TRY(parse_transport(skb, quote, in_ipv6));
	/* RFC 7915 4.3: no error about an error. */
	return quote->kind == KIND_ERROR ? DROP_MALFORMED : GO;
}

/* Puts an IPv6 header into IPv4's terms (RFC 7915 5.1), all but the addresses. */
INLINE verdict view_as_ipv4(softwire_t wire, struct packet *p, const struct ipv6 *ip6)
{
	u32 total = IPV4 + p->length;

	if (rare(total > MAX_LENGTH || ip6->next == PROTO_ICMP || ip6->next == PROTO_IGMP || is_extension(ip6->next)))
		return DROP_UNTRANSLATABLE;
	p->ip.version_length = 0x45;
	p->ip.tos = carried_class(wire, traffic_class(ip6));
	p->ip.length = htons(total);
	p->ip.ttl = ip6->hop_limit;
	p->ip.protocol = ip6->next == PROTO_ICMP6 ? PROTO_ICMP : ip6->next;
	return GO;
}

/* The transport length of the packets on the wire, which GRO may have merged into `p`. */
INLINE u32 segment_length(struct __sk_buff *skb, const struct packet *p)
{
	enum { TCP_DATA_OFFSET = 12 };
	u8 words;

	if (!rare(skb->gso_size))
		return p->length;
	if (p->ip.protocol != PROTO_TCP || load(skb, p->transport + TCP_DATA_OFFSET, &words, sizeof(words)))
		return UDP + skb->gso_size;
	return (words >> 4) * 4 + skb->gso_size;
}

/* RFC 7915 5.1: IPv4 routers may fragment what no IPv6 sender would ever make smaller. */
INLINE be16 fragment_flags_for(u32 transport_length)
{
	return IPV6 + transport_length > IPV6_MIN_MTU ? htons(IPV4_DF) : 0;
}
