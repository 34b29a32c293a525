/* Where the ordinary path ends, the flow cache learns what it did: at the peer device, or at a LAN device's egress. */
#pragma once

#include "ce/cached.h"
#include "ce/peers.h"
#include "ce/pool.h"

/* Leaves `link` unknown unless the kernel's routes lead where send_to_wan() would send. */
INLINE void find_next_hop(struct __sk_buff *skb, struct link *link, const struct ends *ends)
{
	struct bpf_fib_lookup route = { .family = AF_INET6, .tot_len = IPV6, .ifindex = config.wan_ifindex };
	struct address6 *hop = (struct address6 *)route.ipv6_dst, gateway;
	enum peer peer = destination_for(hop, ends, true);

	own_address6((struct address6 *)route.ipv6_src, ends->local);
	copy_address6(&gateway, &config.gateway);
	if (bpf_fib_lookup(skb, &route, sizeof(route), BPF_FIB_LOOKUP_OUTPUT) || route.ifindex != config.wan_ifindex)
		return;
	if (!goes_by_gateway(peer) || same_address6(hop, &gateway))
		*link = link_of(route.dmac, route.smac);
}

INLINE struct hit hit_for(const struct ticket *ticket, const struct key *other, u32 device)
{
	u32 shape = (u32)max(ticket->length, ALWAYS_FITS) << 16 | dscp_and_ttl(ticket->tos, ticket->ttl);

	return (struct hit){ { .learned = ticket->issued, .device = device, .shape = shape }, other->address, other->port };
}

/* `ticket` is NULL for a packet whose owner is unknown. */
INLINE void learn_outward(struct __sk_buff *skb, const struct ticket *ticket, bool was_refused)
{
	struct packet p = {};
	u32 now = ticks();

	if (!parse_flow(skb, &p))
		return;
	struct ends ends = ends_of(&p, true);

	if (ends_to_wire(&ends, &p) != GO)
		return;
	struct key wan = key_of(&ends, p.ip.protocol);

	if (!ticket) {
		end_flow(CACHE, &wan, was_refused ? now : now - LIFE);
		return;
	}
	/* DS-Lite has every address for its own, and no hairpin. */
	bool is_hairpin = config.ipv4_mask && is_own4(wan.remote);

	if (!is_untouched(skb, ticket, &wan, &p.ip) || p.ip.destination != wan.remote || is_hairpin || !is_routable(wan.remote)) {
		end_flow(CACHE, &wan, now);
		return;
	}
	struct key lan = ticket_key(ticket);
	int number = claim(CACHE, &lan, &wan, FROM_LAN, ticket->bits & COPY_BIT, now);

	if (number < 0 || config.has_encap_limit)
		return;
	struct hit hit = hit_for(ticket, &wan, ticket->device);

	if (config.wan_ethernet)
		find_next_hop(skb, &hit.way.link, &ends);
	admit(CACHE, number, FROM_LAN, &lan, &hit);
}

INLINE void learn_inward(struct __sk_buff *skb, const struct ticket *ticket)
{
	struct packet p = {};
	struct ethernet frame;
	struct key wan = ticket_key(ticket);
	u32 now = ticks();
	bool has_ports = parse_flow(skb, &p);
	struct ends ends = ends_of(&p, false);
	struct key lan = key_of(&ends, p.ip.protocol);

	if (!has_ports || !is_untouched(skb, ticket, &lan, &p.ip) || load(skb, 0, frame.destination, ETHERNET)) {
		end_flow(CACHE, &wan, now);
		return;
	}
	int number = claim(CACHE, &lan, &wan, FROM_WAN, ticket->bits & COPY_BIT, now);

	if (number < 0)
		return;
	struct hit hit = hit_for(ticket, &lan, skb->ifindex);

	hit.way.link = link_of(frame.destination, frame.source);
	admit(CACHE, number, FROM_WAN, &wan, &hit);
}

/* Returns CONSUMED for a copy. Every packet that goes out tells who owns its port, with a ticket or without. */
INLINE verdict redeem(struct __sk_buff *skb, enum origin side)
{
	struct ticket ticket = {};
	bool has_ticket = read_ticket(skb, &ticket), is_ours = has_ticket && (ticket.bits & FROM_WAN_BIT) == side * FROM_WAN_BIT;

	if (side == FROM_LAN)
		learn_outward(skb, is_ours ? &ticket : NULL, !skb->tc_index);
	else if (is_ours)
		learn_inward(skb, &ticket);
	if (skb->mark == CACHE_REFUSAL)
		skb->mark = 0;
	if (!has_ticket)
		return GO;
	skb->tc_index = 0;
	return ticket.bits & COPY_BIT ? CONSUMED : GO;
}

/* After the slow path's translation. */
INLINE verdict watch_arrival(struct __sk_buff *skb)
{
	struct packet p = {};

	if (!parse_flow(skb, &p))
		return GO;
	struct ends ends = ends_of(&p, false);
	be16 flags = tcp_flags(skb, &p);

	if (!(flags & STARTS_OR_ENDS) || ends_to_wire(&ends, &p) != GO)
		return GO;
	struct key wan = key_of(&ends, PROTO_TCP);

	if (!end_flow(CACHE, &wan, ticks()) || !(flags & htons(TCP_RST)))
		return GO;
	return announce_reset(skb, &wan, &p, flags, FROM_WAN);
}
