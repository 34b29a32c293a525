/* An ICMPv4 error belongs to the flow that it quotes, so the pool maps the quote (RFC 5508 REQ-4, REQ-5). */
#pragma once

#include "parse.h"
#include "pool.h"
#include "transport.h"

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
	return set_length(skb, p->transport + p->length);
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

/* Gives the error and its quote the ends `ends`. The caller writes p->ip back. */
INLINE verdict rewrite_error(struct __sk_buff *skb, struct scratch *s, struct packet *p, const struct ends *ends,
			     bool outbound)
{
	u64 old = sum_ipv4(&p->ip);

	/* The quoted packet went the other way. */
	TRY(replace_ends(skb, &s->quote, ends, !outbound));
	TRY(store(skb, p->transport + ICMP, &s->quote.ip, IPV4));
	p->ip.destination = s->quote.ip.source;
	if (outbound && !is_own4(p->ip.source))
		p->ip.source = ends->local;
	else if (!outbound && config.hairpin && p->ip.source == config.ipv4)
		p->ip.source = config.alias;
	reseal_ipv4(&p->ip, old);
	return seal_icmp(skb, s, p->transport, p->length, 0);
}
