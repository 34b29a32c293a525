/* An ICMPv6 error about a packet for a subscriber goes to that packet's IPv4 sender (RFC 7915 5.2, RFC 2473 8.3). */
#pragma once

#include "relay/answers.h"
#include "translate/icmp_errors.h"

/* Reads the IPv4 packet inside a quoted tunnel packet. The caller checks its destination. */
INLINE verdict read_tunnelled_quote(struct __sk_buff *skb, struct scratch *s)
{
	if (s->quote6.next != PROTO_IPV4)
		return DROP_NOT_TUNNEL;
	TRY(parse_ipv4(skb, s->quote.transport, &s->quote));
	return parse_quoted_transport(skb, &s->quote, false);
}

/*
 * `reporter` is the rule of the error's source. A subscriber may report only on its own packets, and does so from its
 * own IPv4 address. A router inside the IPv6 network has none, so the relay speaks for it (RFC 6791).
 */
INLINE verdict error_to_ipv4(softwire_t wire, struct __sk_buff *skb, struct core *core, const struct rule *reporter,
			     const struct icmp *received)
{
	enum { QUOTE6_AT = ETHERNET + IPV6 + ICMP, QUOTE_AT = ETHERNET + IPV4 + ICMP };
	USE_SCRATCH(s);
	const struct ipv6 *ip6 = &core->ip6;
	struct icmp *icmp = &s->error4.icmp;
	struct owner owner;

	TRY(verify_sum(skb, s, ETHERNET + IPV6, ntohs(ip6->length), pseudo_icmp6(ip6)));
	TRY(set_length(skb, ETHERNET + IPV6 + ntohs(ip6->length)));
	TRY(load(skb, QUOTE6_AT, &s->quote6, IPV6));
	owner.rule = rule_for_ipv6(core, &s->quote6.destination);
	owner.domain = domain_of(owner.rule);
	if (!owner.rule || !owner.domain || owner.domain->translate != wire->translate ||
	    !same_address6(&s->quote6.source, &ip6->destination) || !is_relay_of(owner.domain, &ip6->destination))
		return DROP_WRONG_ADDRESS;
	if (reporter && !starts_alike(&ip6->source, &s->quote6.destination, owner.rule->prefix6_length + owner.rule->ea_length))
		return DROP_SPOOFED_ADDRESS;
	core->errand.row = owner.rule->row;
	TRY(read_quote6(skb, wire, s));
	reload();

	struct sender addressee = sender_of(wire, owner, &s->quote6.destination);
	u32 overhead = s->quote.transport - QUOTE6_AT - (wire->translate ? IPV4 : 0);
	bool by_subscriber = wire->translate && reporter;

	*icmp = *received;
	if (wire->translate)
		TRY(quote_to_ipv4(skb, wire, s, embedded(&s->quote6.source, owner.domain->relay_length), addressee.address));
	else
		TRY(read_tunnelled_quote(skb, s));
	reload();
	if ((s->quote.ip.destination & addressee.mask) != addressee.address)
		return DROP_SPOOFED_ADDRESS;
	TRY(check_port(&addressee, ends_of(&s->quote, true).remote_port, has_ports(&s->quote)));
	if (!is_routable(owner.domain, s->quote.ip.source))
		return DROP_NOT_ROUTABLE;
	TRY(wire->translate ? icmp_to_ipv4(wire, icmp, overhead) : tunnel_error_to_ipv4(wire, icmp, overhead));
	reload();
	if (wire->translate && ip6->hop_limit <= 1)
		return DROP_TTL_EXPIRED;
	if (!by_subscriber) {
		if (!may_send_error(&core->errand))
			return DROP_RATE_LIMITED;
		core->errand.next_stage |= OWN;
	}
	s->error4.quote = s->quote.ip;
	s->error4.ip = (struct ipv4){
		.tos = carried_class(wire, traffic_class(ip6)),
		.ttl = wire->translate ? ip6->hop_limit - 1 : ANSWER_TTL,
		.source = by_subscriber ? sender_of(wire, owner, &ip6->source).address : config.icmp_source,
		.destination = s->quote.ip.source,
	};
	TRY(resize_headers(skb, -overhead));
	TRY(change_version(skb, ETHERTYPE_IPV4));
	if (quote_length6(received))
		TRY(place_extension(skb, s, QUOTE_AT, quote_length6(received) - overhead, 4, &icmp->byte[1]));
	return write_error4(skb, s, IPV4);
}
