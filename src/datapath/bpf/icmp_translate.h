/* Turns an ICMP error, with the packet that it quotes, into the other version's (RFC 7915 4.3, 5.3; RFC 2473 8). */
#pragma once

#include "answer.h"
#include "icmp_extension.h"
#include "icmp_types.h"
#include "parse.h"
#include "peers.h"
#include "translate.h"

INLINE verdict quote_to_ipv6(struct __sk_buff *skb, struct scratch *s)
{
	const struct packet *quote = &s->quote;
	struct ipv6 *ip6 = &s->error6.quote;
	u32 flags = ntohs(quote->ip.fragment);

	if (!is_translatable(quote))
		return DROP_UNTRANSLATABLE;
	view_as_ipv6(ip6, quote);
	ip6->source = s->error6.ip6.destination;
	own_address6(&ip6->destination, quote->ip.destination);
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

/* s->quote is the quote of `p`, and `ip6` has the addresses to send it with. */
INLINE verdict error_to_ipv6(struct __sk_buff *skb, struct scratch *s, const struct packet *p, const struct ipv6 *ip6)
{
	enum { QUOTE_AT = ETHERNET + IPV6 + ICMP };
	struct icmp *icmp = &s->error6.icmp;

	s->error6.ip6 = *ip6;
	view_as_ipv6(&s->error6.ip6, p);
	*icmp = p->icmp;
	TRY(icmp_to_ipv6(icmp, ntohs(s->quote.ip.length)));
	TRY(quote_to_ipv6(skb, s));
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

/* Reads the IPv6 header that an error quotes, and the one extension header that we may have sent with it. */
INLINE verdict read_quote6(struct __sk_buff *skb, struct scratch *s)
{
	struct packet *quote = &s->quote;
	struct extension extension;

	TRY(load(skb, ETHERNET + IPV6 + ICMP, &s->quote6, IPV6));
	if (!is_own6(&s->quote6.source))
		return DROP_WRONG_ADDRESS;
	quote->transport = ETHERNET + IPV6 + ICMP + IPV6;
	quote->length = ntohs(s->quote6.length);
	quote->ip.id = 0;
	quote->ip.fragment = fragment_flags_for(quote->length);
	if (s->quote6.next != (config.translate ? PROTO_FRAGMENT : PROTO_DESTINATION))
		return GO;

	TRY(load(skb, quote->transport, &extension, EXTENSION));
	if (quote->length < EXTENSION || (!config.translate && extension.length))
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
INLINE verdict quote_to_ipv4(struct __sk_buff *skb, struct scratch *s, be32 remote)
{
	struct packet *quote = &s->quote;

	TRY(view_as_ipv4(quote, &s->quote6));
	quote->ip.source = own_address4(&s->quote6.source);
	quote->ip.destination = remote;
	seal_ipv4(&quote->ip);
	TRY(parse_quoted_transport(skb, quote, true));
	return transport_to_ipv4(skb, quote, &s->quote6);
}

/* RFC 6791: a router inside the IPv6 network has no IPv4 address to send from. */
INLINE be32 reporter(const struct scratch *s, const struct address6 *source)
{
	if (!config.translate)
		return DUMMY_ADDRESS;
	if (same_address6(source, &s->quote6.destination))
		return s->error4.quote.destination;
	return is_relay(source) && is_routable(ipv4_in_dmr(source)) ? ipv4_in_dmr(source) : DUMMY_ADDRESS;
}

/* Under MAP-T, errors from inside the DMR are the IPv4 internet's, and traceroute causes Time Exceeded on purpose. */
INLINE bool tells_of_ipv6_path(const struct ipv6 *ip6, const struct icmp *error)
{
	if (config.translate)
		return error->type == ICMP6_UNREACHABLE && !is_relay(&ip6->source) && !is_own6(&ip6->source);
	return error->type != ICMP6_TOO_BIG;
}

/* Leaves an ICMPv4 error in the buffer, addressed as if it had crossed the IPv4 internet. */
INLINE verdict error_to_ipv4(struct __sk_buff *skb, const struct ipv6 *ip6, const struct icmp *received)
{
	enum { QUOTE6_AT = ETHERNET + IPV6 + ICMP, QUOTE_AT = ETHERNET + IPV4 + ICMP };
	USE_SCRATCH(s);
	struct icmp *icmp = &s->error4.icmp;
	struct sender addressee;

	TRY(verify_sum(skb, s, ETHERNET + IPV6, ntohs(ip6->length), pseudo_icmp6(ip6)));
	TRY(set_length(skb, ETHERNET + IPV6 + ntohs(ip6->length)));
	TRY(read_quote6(skb, s));
	TRY(identify(&addressee, &s->quote6.destination));
	/* RFC 7915 5.2 has no translation for it, and RFC 7596 5.1 believes it only from the relay. */
	if (is_policy_error(received)) {
		if (!config.translate && !same_address6(&ip6->source, &s->quote6.destination))
			return DROP_UNKNOWN_SOURCE;
		return DROP_RELAY_REJECTED;
	}
	if (tells_of_ipv6_path(ip6, received))
		count(COUNT_RELAY_UNREACHABLE);
	reload();

	u32 overhead = s->quote.transport - QUOTE6_AT - (config.translate ? IPV4 : 0);

	*icmp = *received;
	if (config.translate) {
		TRY(quote_to_ipv4(skb, s, addressee.address));
		s->error4.quote = s->quote.ip;
		TRY(icmp_to_ipv4(icmp, overhead));
	} else {
		if (s->quote6.next != PROTO_IPV4)
			return DROP_NOT_TUNNEL;
		TRY(load(skb, s->quote.transport, &s->error4.quote, IPV4));
		TRY(tunnel_error_to_ipv4(icmp, overhead));
	}
	reload();
	s->error4.ip = (struct ipv4){
		.tos = carried_class(traffic_class(ip6)),
		.ttl = config.translate ? ip6->hop_limit : ANSWER_TTL,
		.source = reporter(s, &ip6->source),
		.destination = s->error4.quote.source,
	};
	TRY(resize_headers(skb, -overhead));
	TRY(change_version(skb, ETHERTYPE_IPV4));
	if (quote_length6(received))
		TRY(place_extension(skb, s, QUOTE_AT, quote_length6(received) - overhead, 4, &icmp->byte[1]));
	return write_error4(skb, s, IPV4);
}
