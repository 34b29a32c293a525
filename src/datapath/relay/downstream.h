/* From the IPv4 network to a subscriber: reassemble, find the CE, check TTL and size, translate or encapsulate. */
#pragma once

#include "relay/fragments.h"
#include "relay/ipv4.h"
#include "relay/routes.h"
#include "translate/icmp_errors.h"
#include "translate/options.h"
#include "tunnel/tunnel.h"

INLINE verdict translate_down(struct __sk_buff *skb, struct errand *errand, const struct domain *domain, struct packet *p,
			      struct frame6 *frame)
{
	enum { ROUTE_FAILED = 5 };
	USE_SCRATCH(s);

	if (p->transport != ETHERNET + IPV4) {
		verdict outcome = find_source_route(skb, p);

		if (outcome == DROP_SOURCE_ROUTE)
			return owe_error4(errand, outcome, ICMP_UNREACHABLE, ROUTE_FAILED, 0);
		TRY(outcome);
		s->quote.transport -= p->transport - ETHERNET - IPV4;
		TRY(cut_options(skb, p));
	}
	if (p->kind == KIND_ERROR) {
		relay_address(TRANSLATOR, domain, &s->error6.quote.destination, s->quote.ip.destination);
		return error_to_ipv6(skb, TRANSLATOR, s, p, &frame->ip6);
	}
	if (!is_translatable(p))
		return DROP_UNTRANSLATABLE;
	if (p->ip.protocol == PROTO_UDP && !p->udp_checksum)
		TRY(supply_udp_checksum(skb, p));
	return translate_to_ipv6(skb, TRANSLATOR, p, 0, frame);
}

INLINE verdict encapsulate_down(struct __sk_buff *skb, const struct packet *p, struct frame6 *frame)
{
	be32 label = frame->ip6.version_class_label & htonl(0xfffff);
	verdict outcome = encapsulate(skb, TUNNEL, p, frame);

	if (outcome != GO && outcome != REFRAGMENTING)
		return outcome;
	label |= frame->ip6.version_class_label;
	return store(skb, ETHERNET, &label, sizeof(label)) ?: outcome;
}

INLINE verdict carry_down(softwire_t wire, struct __sk_buff *skb, struct core *core, struct owner owner, struct packet *p,
			  const struct ends *ends, u32 stage)
{
	USE_SCRATCH(s);
	struct frame6 frame = { .ethernet = ethernet_header(ETHERTYPE_IPV6) };
	struct errand *errand = &core->errand;

	if (!subscriber_address(owner, &frame.ip6.destination, ends))
		return DROP_WRONG_PORT;
	if (!(stage & OWN) && !is_routable(owner.domain, p->ip.source))
		return DROP_NOT_ROUTABLE;
	if (!(stage & TURNED))
		TRY(take_hop(errand, &p->ip));
	relay_address(wire, owner.domain, &frame.ip6.source, p->ip.source);
	frame.ip6.version_class_label = wire->translate ? 0 : flow_label(&p->ip, ends);
	frame.ip6.next = wire->translate ? p->ip.protocol : PROTO_IPV4;

	u32 mtu = mtu_toward(wire, skb, core, &frame.ip6);
	u32 length = wire->translate ? IPV4 + p->length : ntohs(p->ip.length);

	if (length > mtu && !p->reassembled && p->kind != KIND_ERROR) {
		if (p->ip.fragment & htons(IPV4_DF))
			return owe_error4(errand, DROP_TOO_BIG, ICMP_UNREACHABLE, FRAGMENTATION_NEEDED, mtu);
		errand->next_stage = stage | OVERSIZE;
		return GO;
	}
	verdict outcome = wire->translate ? translate_down(skb, errand, owner.domain, p, &frame) :
					    encapsulate_down(skb, p, &frame);

	if (outcome == REFRAGMENTING) {
		u32 room = ETHERNET + mtu + (wire->translate ? IPV6 - IPV4 : IPV6) - s->progress.payload_at;

		s->progress.fragment_size = min(s->progress.fragment_size, room & ~7u);
	}
	return outcome;
}

/* RFC 7597 8.2, RFC 7599 8.4 and 9, RFC 7596 6.2 and 8.1. */
INLINE verdict downstream(struct __sk_buff *skb, struct core *core, u32 stage)
{
	USE_SCRATCH(s);
	struct errand *errand = &core->errand;
	struct packet p = {};
	struct owner owner;
	bool with_ports;

	errand->next_stage |= stage & OWN;
	TRY(load(skb, ETHERNET, &p.ip, IPV4));
	u32 leaf = leaf_of(p.ip.destination);

	owner.rule = kind_of(leaf) == LEAF_RULE ? rule_for_port(leaf, 0) : NULL;
	errand->row = owner.rule ? owner.rule->row : 0;
	set_sender4(errand, p.ip.source);
	TRY(read_ipv4(skb, ETHERNET, &p));
	TRY(check_length(skb, &p));
	if (!is_unicast4(p.ip.source))
		return DROP_NOT_ROUTABLE;
	/* Nobody outside can add to a datagram that a subscriber sends to another. */
	errand->sender.word[1] = stage & TURNED;
	if (is_fragment(&p.ip) || stage & OVERSIZE)
		TRY(gather4(skb, errand, &p, STAGE_OUTBOUND));
	TRY(parse_transport(skb, &p, false));
	if (p.kind == KIND_ERROR)
		TRY(read_error(skb, s, &p, min(TUNNEL->mtu, IPV6_MIN_MTU - IPV6)));
	reload();
	struct ends ends = flow_of(&p, &s->quote, DOWNSTREAM, &with_ports);

	if (!with_ports && kind_of(leaf) == LEAF_SHARE)
		return DROP_NO_PORTS;
	owner.rule = rule_for_port(leaf, ends.remote_port);
	owner.domain = domain_of(owner.rule);
	if (!owner.rule || !owner.domain)
		return DROP_WRONG_PORT;
	errand->row = owner.rule->row;
	if (!with_ports && owner.rule->psid_length)
		return DROP_NO_PORTS;
	return BY_SOFTWIRE(owner.domain->translate, carry_down, skb, core, owner, &p, &ends, stage);
}
