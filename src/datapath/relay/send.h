/* The slow path's last stage: back to a subscriber, up to this machine, or out by the kernel's route. */
#pragma once

#include "relay/answers.h"
#include "relay/fragments.h"
#include "relay/routes.h"

/* Ends a stage. */
INLINE int finish(struct __sk_buff *skb, struct core *core, verdict outcome)
{
	struct errand *errand = &core->errand;

	reload();
	if (outcome == GO)
		return pass_on(skb, errand, errand->next_stage);
	if (outcome == ANSWERED)
		return pass_on(skb, errand, TO_SEND | OWN);
	if (outcome != REFRAGMENTING)
		return refuse(skb, core, outcome);
	outcome = start_cutting(skb, errand);
	return outcome == GO ? pass_on(skb, errand, TO_CUT) : discard(errand->row, outcome);
}

INLINE void count_sent(const struct errand *errand, u32 stage, enum direction direction, u32 bytes)
{
	if (!(stage & OWN))
		count_relayed(errand->row, direction, 1, bytes);
}

/* As if it had come from the IPv4 network, so that the machine's firewall takes it for that. */
INLINE int deliver_here(struct __sk_buff *skb)
{
	const u16 mac[] = { config.uplink_mac.half[0], config.uplink_mac.half[1], config.uplink_mac.half[2] };

	store(skb, 0, mac, sizeof(mac));
	/* Any change of length makes the kernel forget the network card's sum, which the stages have not kept up. */
	set_length(skb, skb->len + 1);
	return bpf_redirect(config.uplink_ifindex, BPF_F_INGRESS);
}

/* The packet may be a fragment already. */
INLINE verdict fit_uplink(struct __sk_buff *skb, struct errand *errand, struct packet *p, u32 mtu)
{
	be16 flags = p->ip.fragment;

	if (flags == htons(IPV4_DF))
		return owe_error4(errand, DROP_TOO_BIG, ICMP_UNREACHABLE, FRAGMENTATION_NEEDED, mtu);
	u64 old = sum_ipv4(&p->ip);

	p->ip.fragment = 0;
	reseal_ipv4(&p->ip, old);
	TRY(gather4(skb, errand, p, STAGE_INBOUND_IPV6));
	p->ip.fragment = flags;
	return in_ipv4_fragments(p, mtu);
}

INLINE int send4(struct __sk_buff *skb, struct core *core, u32 stage)
{
	struct errand *errand = &core->errand;
	struct packet p = { .kind = KIND_PORTLESS };

	if (parse_ipv4(skb, ETHERNET, &p) || (!is_fragment(&p.ip) && parse_transport(skb, &p, false)))
		return discard(errand->row, DROP_MALFORMED);
	u32 leaf = leaf_of(p.ip.destination), length = ntohs(p.ip.length);

	if (kind_of(leaf) == LEAF_HOST) {
		count_sent(errand, stage, UPSTREAM, length);
		return deliver_here(skb);
	}
	if (is_subscribers(leaf)) {
		if (!(stage & OWN)) {
			if (!config.hairpin)
				return discard(errand->row, DROP_NO_HAIRPIN);
			count(COUNT_HAIRPINNED);
		}
		count_sent(errand, stage, UPSTREAM, length);
		return pass_on(skb, errand, TO_DOWN | TURNED | (stage & OWN));
	}
	long result = route4(skb, &core->route, &p, length);

	if (result == BPF_FIB_LKUP_RET_FRAG_NEEDED) {
		set_sender4(errand, p.ip.source);
		errand->next_stage = stage;
		return finish(skb, core, fit_uplink(skb, errand, &p, core->route.mtu_result));
	}
	if (!has_way(result))
		return discard(errand->row, DROP_NO_ROUTE);
	count_sent(errand, stage, UPSTREAM, length);
	return send_by_neighbour(&core->route, result, UPSTREAM);
}

INLINE int send6(struct __sk_buff *skb, struct core *core, u32 stage)
{
	struct ipv6 *ip6 = &core->ip6;

	if (load(skb, ETHERNET, ip6, IPV6))
		return discard(core->errand.row, DROP_MALFORMED);
	u32 length = ntohs(ip6->length);
	long result = route6(skb, &core->route, ip6, IPV6 + length);

	if (!has_way(result))
		return discard(core->errand.row, result == BPF_FIB_LKUP_RET_FRAG_NEEDED ? DROP_TOO_BIG : DROP_NO_ROUTE);
	if (ip6->next != PROTO_IPV4)
		length += ip6->next == PROTO_FRAGMENT ? IPV4 - EXTENSION : IPV4;
	count_sent(&core->errand, stage, DOWNSTREAM, length);
	return send_by_neighbour(&core->route, result, DOWNSTREAM);
}
