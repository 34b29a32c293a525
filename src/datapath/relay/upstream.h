/* From a subscriber to the IPv4 network: find its rule, reassemble, check address and port, translate or decapsulate. */
#pragma once

#include "relay/fragments.h"
#include "relay/icmp6_errors.h"
#include "relay/ipv4.h"
#include "translate/options.h"
#include "tunnel/tunnel.h"

/* Leaves a plain IPv6 header in front of the payload, or of the first piece of a reassembled one. */
INLINE verdict unwrap(softwire_t wire, struct __sk_buff *skb, struct core *core, struct packet *p, verdict known_sender)
{
	USE_SCRATCH(s);
	struct ipv6 *ip6 = &core->ip6;
	struct extension header;
	u8 first = ip6->next;
	verdict outcome = remove_extensions(skb, ip6, &header);

	/* RFC 7915 5.1. RFC 4443 2.4 (e) forbids an error about what may be an error. */
	if (outcome == DROP_SOURCE_ROUTE && known_sender == GO && header.next != PROTO_ICMP6 && !is_extension(header.next)) {
		ip6->next = first;
		return owe_error6(&core->errand, outcome, ETHERNET + IPV6, ICMP6_PARAMETER, 0,
				  IPV6 + s->cursor + offsetof(struct extension, segments_left));
	}
	if (outcome != FRAGMENTED)
		return outcome;
	TRY(known_sender);
	if (wire->translate && (is_extension(ip6->next) || ip6->next == PROTO_AH))
		return DROP_UNTRANSLATABLE;
	p->ip.id = htons(ntohl(header.id));
	p->was_fragment = true;
	p->reassembled = header.offset & htons(IPV6_OFFSET | IPV6_MORE);
	if (p->reassembled)
		TRY(gather6(skb, &core->errand, ip6, &header));
	/* A tunnel's encapsulation limit lies behind the Fragment header. */
	if (wire->translate || !is_extension(ip6->next))
		return GO;
	return remove_extensions(skb, ip6, &header) == GO ? GO : DROP_BAD_FRAGMENT;
}

/* The machine's own addresses are nobody else's, even where a rule covers them. */
INLINE verdict check_addresses(const struct domain *domain, const struct sender *sender, const struct ipv4 *ip)
{
	if ((ip->source & sender->mask) != sender->address || !is_subscribers(leaf_of(ip->source)))
		return DROP_SPOOFED_ADDRESS;
	return is_routable(domain, ip->destination) ? GO : DROP_NOT_ROUTABLE;
}

/* RFC 7599 8.3 and RFC 7596 6.2 tell the sender of a failed check; RFC 7597 8.1 does not. */
INLINE verdict refuse_source(struct errand *errand, const struct domain *domain, verdict reason, u32 payload_at)
{
	if (reason == DROP_NOT_ROUTABLE || !(domain->translate || domain->exact))
		return reason;
	return owe_error6(errand, reason, payload_at, ICMP6_UNREACHABLE, SOURCE_POLICY6, 0);
}

INLINE verdict translate_up(struct __sk_buff *skb, struct core *core, struct owner owner, struct packet *p)
{
	const struct ipv6 *ip6 = &core->ip6;
	struct sender sender = sender_of(TRANSLATOR, owner, &ip6->source);

	p->transport = ETHERNET + IPV6;
	p->length = ntohs(ip6->length);
	TRY(view_as_ipv4(TRANSLATOR, p, ip6));
	if (!p->was_fragment) {
		p->ip.fragment = fragment_flags_for(p->length);
		p->ip.id = new_identifier(core);
	}
	p->ip.source = sender.address;
	p->ip.destination = embedded(&ip6->destination, owner.domain->relay_length);
	TRY(parse_transport(skb, p, true));
	if (p->ip.protocol == PROTO_ICMP && !has_ports(p))
		return DROP_UNTRANSLATABLE;

	struct ends ends = ends_of(p, false);
	verdict outcome = check_addresses(owner.domain, &sender, &p->ip) ?: check_port(&sender, ends.remote_port, has_ports(p));

	if (outcome != GO)
		return refuse_source(&core->errand, owner.domain, outcome, ETHERNET + IPV6);
	if (p->ip.ttl <= 1)
		return owe_error6(&core->errand, DROP_TTL_EXPIRED, ETHERNET + IPV6, ICMP6_TIME_EXCEEDED, 0, 0);
	p->ip.ttl--;
	return translate_to_ipv4(skb, TRANSLATOR, p, &ends, ip6);
}

INLINE verdict decapsulate_up(struct __sk_buff *skb, struct core *core, struct owner owner, struct packet *p)
{
	USE_SCRATCH(s);
	const struct ipv6 *ip6 = &core->ip6;
	struct errand *errand = &core->errand;
	struct sender sender = sender_of(TUNNEL, owner, &ip6->source);
	bool with_ports;

	if (ip6->next != PROTO_IPV4)
		return DROP_NOT_TUNNEL;
	TRY(read_ipv4(skb, ETHERNET + IPV6, p));
	if (ntohs(p->ip.length) > ntohs(ip6->length))
		return DROP_MALFORMED;
	if (p->reassembled) {
		errand->next_stage = TO_UP;
		return p->ip.length == ip6->length ? start_over(skb, p) : DROP_MALFORMED;
	}
	verdict outcome = check_addresses(owner.domain, &sender, &p->ip);

	if (outcome != GO)
		return refuse_source(errand, owner.domain, outcome, ETHERNET + IPV6);
	TRY(decapsulate(skb, p, ip6));
	TRY(write_ipv4(skb, p));
	if (is_fragment(&p->ip))
		TRY(gather4(skb, errand, p, STAGE_INBOUND_IPV4));
	TRY(parse_transport(skb, p, false));
	if (p->kind == KIND_ERROR) {
		TRY(read_error(skb, s, p, PIECE));
		if ((s->quote.ip.destination & sender.mask) != sender.address)
			return DROP_SPOOFED_ADDRESS;
	}
	reload();
	struct ends ends = flow_of(p, &s->quote, UPSTREAM, &with_ports);

	outcome = check_port(&sender, ends.remote_port, with_ports);
	if (outcome == GO && !is_bound_address(TUNNEL, owner, &ip6->source, &ends))
		outcome = DROP_SPOOFED_ADDRESS;
	if (outcome != GO)
		return refuse_source(errand, owner.domain, outcome, ETHERNET);
	return take_hop(errand, &p->ip);
}

INLINE verdict carry_up(softwire_t wire, struct __sk_buff *skb, struct core *core)
{
	struct ipv6 *ip6 = &core->ip6;
	struct errand *errand = &core->errand;
	struct owner owner = { .rule = rule_for_ipv6(core, &ip6->source) };
	struct packet p = {};
	verdict known_sender = DROP_UNKNOWN_SOURCE;

	set_sender6(errand, owner.rule, &ip6->source);
	owner.domain = domain_of(owner.rule);
	if (owner.rule && owner.domain) {
		bool is_own = owner.domain->translate == wire->translate && is_relay_of(owner.domain, &ip6->destination);

		known_sender = is_own ? GO : DROP_WRONG_RELAY;
		errand->row = owner.rule->row;
		relay_address(wire, owner.domain, &errand->answer_from, config.icmp_source);
	}
	if (ntohl(ip6->version_class_label) >> 28 != 6 || ETHERNET + IPV6 + (u32)ntohs(ip6->length) > skb->len)
		return DROP_MALFORMED;
	if (!is_unicast6(&ip6->source))
		return DROP_UNKNOWN_SOURCE;
	if (is_extension(ip6->next))
		TRY(unwrap(wire, skb, core, &p, known_sender));
	reload();
	if (ip6->next == PROTO_ICMP6) {
		TRY(load(skb, ETHERNET + IPV6, &p.icmp, ICMP));
		if (icmp6_kind(p.icmp.type) == KIND_ERROR)
			return p.reassembled ? DROP_BAD_FRAGMENT : error_to_ipv4(wire, skb, core, owner.rule, &p.icmp);
		if (!wire->translate && p.icmp.type == ICMP6_ECHO && !p.reassembled)
			return answer_echo6(skb, ip6, &p.icmp);
	}
	if (!owner.rule || !owner.domain)
		return DROP_UNKNOWN_SOURCE;
	TRY(known_sender);
	TRY(wire->translate ? translate_up(skb, core, owner, &p) : decapsulate_up(skb, core, owner, &p));
	TRY(write_ipv4(skb, &p));
	return p.reassembled ? in_ipv4_fragments(&p, MAX_MTU) : GO;
}

/* RFC 7597 8.1, RFC 7599 8.3, RFC 7596 6.2. */
INLINE verdict upstream(struct __sk_buff *skb, struct core *core)
{
	TRY(load(skb, ETHERNET, &core->ip6, IPV6));
	return BY_SOFTWIRE(place_of(&core->ip6.destination) == PLACE_DMR, carry_up, skb, core);
}
