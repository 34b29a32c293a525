/* Reads the packet that an ICMPv4 error quotes. */
#pragma once

#include "packet/checksum.h"
#include "packet/parse.h"

/* The kernel refuses any new length for a buffer that has been in a tunnel on the same machine, even the old one. */
INLINE verdict end_at(struct __sk_buff *skb, u32 length)
{
	return length == skb->len ? GO : set_length(skb, length);
}

/* Verifies the error `p` (RFC 5508 REQ-3). One that came in fragments, or is longer than a piece, keeps only its start. */
INLINE verdict verify_and_cut(struct __sk_buff *skb, struct scratch *s, struct packet *p)
{
	u64 old = sum_ipv4(&p->ip);

	if (!p->reassembled)
		TRY(sum_all_bytes(skb, s, p->transport, p->length));
	if (fold(s->tally.sum) != 0xffff)
		return DROP_BAD_CHECKSUM;
	p->length = min(min(p->length, skb->len - p->transport), PIECE);
	p->reassembled = false;
	p->ip.length = htons(ipv4_header_length(&p->ip) + p->length);
	reseal_ipv4(&p->ip, old);
	return end_at(skb, p->transport + p->length);
}

/* Reads the quote of the error `p` into s->quote. */
INLINE verdict read_quote(struct __sk_buff *skb, struct scratch *s, struct packet *p)
{
	TRY(verify_and_cut(skb, s, p));
	TRY(parse_ipv4(skb, p->transport + ICMP, &s->quote));
	if (s->quote.transport > skb->len || s->quote.ip.source != p->ip.destination)
		return DROP_MALFORMED;
	TRY(verify_sum(skb, s, p->transport + ICMP, ipv4_header_length(&s->quote.ip), 0));
	return parse_quoted_transport(skb, &s->quote, false);
}
