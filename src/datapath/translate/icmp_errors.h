/* Turns an ICMP error, with the packet that it quotes, into the other version's (RFC 7915 4.3, 5.3; RFC 2473 8). */
#pragma once

#include "icmp/answer.h"
#include "icmp/extension.h"
#include "packet/parse.h"
#include "translate/icmp_types.h"
#include "translate/translate.h"

INLINE verdict quote_to_ipv6(struct __sk_buff *skb, softwire_t wire, struct scratch *s)
{
	const struct packet *quote = &s->quote;
	struct ipv6 *ip6 = &s->error6.quote;
	u32 flags = ntohs(quote->ip.fragment);

	if (!is_translatable(quote))
		return DROP_UNTRANSLATABLE;
	view_as_ipv6(wire, ip6, quote);
	ip6->source = s->error6.ip6.destination;
	TRY(transport_to_ipv6(skb, quote, ip6));
	if (is_fragment(&quote->ip)) {
		s->error6.fragment = (struct extension){
			.next = ip6->next,
			.offset = htons((flags & IPV4_OFFSET) * 8 | !!(flags & IPV4_MF)),
			.id = htonl(ntohs(quote->ip.id)),
		};
		ip6->next = PROTO_FRAGMENT;
		ip6->length = htons(quote->length + EXTENSION);
	}
	return GO;
}

/* s->quote is the quote of `p`, and s->error6.quote has its destination. `ip6` has the addresses to send it with. */
INLINE verdict error_to_ipv6(struct __sk_buff *skb, softwire_t wire, struct scratch *s, const struct packet *p,
			     const struct ipv6 *ip6)
{
	enum { QUOTE_AT = ETHERNET + IPV6 + ICMP };
	struct icmp *icmp = &s->error6.icmp;

	s->error6.ip6 = *ip6;
	view_as_ipv6(wire, &s->error6.ip6, p);
	*icmp = p->icmp;
	TRY(icmp_to_ipv6(wire, icmp, ntohs(s->quote.ip.length)));
	TRY(quote_to_ipv6(skb, wire, s));
	reload();

	u32 header = is_fragment(&s->quote.ip) ? IPV6 + EXTENSION : IPV6;
	int growth = header - ipv4_header_length(&s->quote.ip);
	u32 quoted = quote_length4(&p->icmp) + growth;

	TRY(change_version(skb, ETHERTYPE_IPV6));
	TRY(resize_headers(skb, growth));
	TRY(store_some(skb, QUOTE_AT, &s->error6.quote, header, IPV6 + EXTENSION));
	if (quote_length4(&p->icmp))
		TRY(is_extensible6(icmp) ? place_extension(skb, s, QUOTE_AT, quoted, 8, icmp->byte) :
					   set_length(skb, min(skb->len, QUOTE_AT + quoted)));
	TRY(set_length(skb, min(skb->len, ETHERNET + IPV6_MIN_MTU)));
	return write_error6(skb, s);
}

/* Goes on from the quoted IPv6 header in s->quote6, past the one extension header that we may have sent with it. */
INLINE verdict read_quote6(struct __sk_buff *skb, softwire_t wire, struct scratch *s)
{
	struct packet *quote = &s->quote;
	struct extension extension;

	quote->transport = ETHERNET + IPV6 + ICMP + IPV6;
	quote->length = ntohs(s->quote6.length);
	quote->ip.id = 0;
	quote->ip.fragment = fragment_flags_for(quote->length);
	if (s->quote6.next != (wire->translate ? PROTO_FRAGMENT : PROTO_DESTINATION))
		return GO;

	TRY(load(skb, quote->transport, &extension, EXTENSION));
	if (quote->length < EXTENSION || (!wire->translate && extension.length))
		return DROP_MALFORMED;
	u32 flags = ntohs(extension.offset);

	s->quote6.next = extension.next;
	quote->transport += EXTENSION;
	quote->length -= EXTENSION;
	quote->ip.id = htons(ntohl(extension.id));
	quote->ip.fragment = htons(flags / 8 | (flags & IPV6_MORE ? IPV4_MF : 0));
	return GO;
}

/* Puts the quote into IPv4's terms, to be written as s->error4.quote. */
INLINE verdict quote_to_ipv4(struct __sk_buff *skb, softwire_t wire, struct scratch *s, be32 source, be32 destination)
{
	struct packet *quote = &s->quote;

	TRY(view_as_ipv4(wire, quote, &s->quote6));
	quote->ip.source = source;
	quote->ip.destination = destination;
	seal_ipv4(&quote->ip);
	TRY(parse_quoted_transport(skb, quote, true));
	return transport_to_ipv4(skb, quote, &s->quote6);
}
