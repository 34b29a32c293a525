/* An ICMP error belongs to the flow that it quotes, so the pool maps the quote (RFC 5508 REQ-4, REQ-5). */
#pragma once

#include "ce/peers.h"
#include "icmp/quote.h"
#include "translate/icmp_errors.h"

/* Gives the error and its quote the ends `ends`. The caller writes p->ip back. */
INLINE verdict rewrite_error(struct __sk_buff *skb, struct scratch *s, struct packet *p, const struct ends *ends,
			     bool outbound)
{
	u64 old = sum_ipv4(&p->ip);

	/* The quoted packet went the other way. */
	TRY(replace_ends(skb, WIRE, &s->quote, ends, !outbound));
	TRY(store(skb, p->transport + ICMP, &s->quote.ip, IPV4));
	p->ip.destination = s->quote.ip.source;
	if (outbound && !is_own4(p->ip.source))
		p->ip.source = ends->local;
	else if (!outbound && config.hairpin && p->ip.source == config.ipv4)
		p->ip.source = config.alias;
	reseal_ipv4(&p->ip, old);
	return seal_icmp(skb, s, p->transport, p->length, 0);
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
	TRY(load(skb, QUOTE6_AT, &s->quote6, IPV6));
	if (!is_own6(&s->quote6.source))
		return DROP_WRONG_ADDRESS;
	TRY(read_quote6(skb, WIRE, s));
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
		TRY(quote_to_ipv4(skb, WIRE, s, own_address4(&s->quote6.source), addressee.address));
		s->error4.quote = s->quote.ip;
		TRY(icmp_to_ipv4(WIRE, icmp, overhead));
	} else {
		if (s->quote6.next != PROTO_IPV4)
			return DROP_NOT_TUNNEL;
		TRY(load(skb, s->quote.transport, &s->error4.quote, IPV4));
		TRY(tunnel_error_to_ipv4(WIRE, icmp, overhead));
	}
	reload();
	s->error4.ip = (struct ipv4){
		.tos = carried_class(WIRE, traffic_class(ip6)),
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
