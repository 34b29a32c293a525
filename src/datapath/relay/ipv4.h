/* What a router does with any IPv4 packet, for both directions of the slow path. */
#pragma once

#include "icmp/quote.h"
#include "relay/answers.h"

/* RFC 1812 5.2.2. */
INLINE verdict read_ipv4(struct __sk_buff *skb, u32 at, struct packet *p)
{
	USE_SCRATCH(s);

	TRY(parse_ipv4(skb, at, p));
	return verify_sum(skb, s, at, ipv4_header_length(&p->ip), 0);
}

INLINE void lower_ttl(struct ipv4 *ip)
{
	ip->checksum = updated(ip->checksum, change(htons(0x0100), 0));
	ip->ttl--;
}

INLINE verdict take_hop(struct errand *errand, struct ipv4 *ip)
{
	if (ip->ttl <= 1)
		return owe_error4(errand, DROP_TTL_EXPIRED, ICMP_TIME_EXCEEDED, 0, 0);
	lower_ttl(ip);
	return GO;
}

/* Reads the quote of the error `p` into s->quote, and cuts the error to at most `limit` bytes. */
INLINE verdict read_error(struct __sk_buff *skb, struct scratch *s, struct packet *p, u32 limit)
{
	TRY(read_quote(skb, s, p));
	u64 old = sum_ipv4(&p->ip);

	p->length = min(p->length, limit - ipv4_header_length(&p->ip));
	p->ip.length = htons(ipv4_header_length(&p->ip) + p->length);
	reseal_ipv4(&p->ip, old);
	TRY(end_at(skb, p->transport + p->length));
	return seal_icmp(skb, s, p->transport, p->length, 0);
}

INLINE verdict write_ipv4(struct __sk_buff *skb, const struct packet *p)
{
	TRY(store16(skb, ETHERNET - 2, htons(ETHERTYPE_IPV4)));
	return store(skb, ETHERNET, &p->ip, IPV4);
}

/* The ends of the flow that `p` belongs to. Those of an error have the ports of its quote, which went the other way. */
INLINE struct ends flow_of(const struct packet *p, const struct packet *quote, enum direction direction, bool *with_ports)
{
	struct ends ends = ends_of(p, direction == DOWNSTREAM);

	if (p->kind == KIND_ERROR) {
		struct ends quoted = ends_of(quote, direction != DOWNSTREAM);

		ends.local_port = quoted.local_port;
		ends.remote_port = quoted.remote_port;
	}
	*with_ports = p->kind == KIND_ERROR ? has_ports(quote) : has_ports(p);
	if (!*with_ports)
		ends.local_port = ends.remote_port = 0;
	return ends;
}
