/*
 * The fast path: TCP and UDP without options, fragments or anything to object to, rewritten in place. It decides by
 * the same functions as inbound.h and outbound.h, and hands every other packet to them untouched. For a cached flow
 * it also does the work of forwarding and NAT.
 */
#pragma once

#include "ce/cached.h"
#include "ce/peers.h"
#include "ce/pool.h"
#include "packet/chain.h"
#include "translate/translate.h"
#include "tunnel/tunnel.h"

/* In halfwords, which is all the alignment that MIPS grants an Ethernet header. */
INLINE void relabel(u16 *frame, u16 type)
{
	const struct ethernet header = ethernet_header(type);

	for (int i = 0; i < 3; i++)
		frame[i] = ((const u16 *)header.destination)[i];
	frame[6] = header.type;
}

/* Gives the packet `ends` and its IPv6 header. The Ethernet header is left to the caller. */
INLINE verdict to_ipv6(struct __sk_buff *skb, struct packet *p, const struct ends *ends, enum peer *peer, bool cached)
{
	struct ipv4 *ip = view(skb, ETHERNET, IPV4);
	bool moves_port = cached || config.shared;
	struct ipv6 ip6;

	own_address6(&ip6.source, ends->local);
	*peer = destination_for(&ip6.destination, ends, true);
	/* A hairpin stays inside this kernel, where a sum from the network card must stay right. */
	if (!ip || *peer == PEER_SELF)
		return SLOW_PATH;
	u16 half = moves_port ? move_port(skb, p, ETHERNET + IPV4, true, ends->local_port) : 0;

	if (config.translate) {
		view_as_ipv6(WIRE, &ip6, p);
		TRY(finish_transport(skb, p, half + small_change(pseudo4(p), pseudo6(p, &ip6))));
		TRY(change_version(skb, ETHERTYPE_IPV6));
	} else {
		tunnel_header(WIRE, &ip6, p);
		if (moves_port)
			TRY(finish_transport(skb, p, half + readdress(ip, ends, true, cached)));
		TRY(make_room_for_tunnel(skb, WIRE, p));
	}
	struct ipv6 *header = view(skb, ETHERNET, IPV6);

	if (!header)
		return DROP_KERNEL_REFUSED;
	*header = ip6;
	return GO;
}

INLINE verdict fast_outbound(struct __sk_buff *skb, enum peer *peer)
{
	const struct ipv4 *ip = view(skb, ETHERNET, IPV4);
	struct packet p = {};

	if (!ip || !view_plain_ipv4(&p, ip, ETHERNET) || !is_routable(p.ip.destination) || config.has_encap_limit ||
	    !view_ports(skb, WIRE, &p))
		return SLOW_PATH;
	struct ends ends = ends_of(&p, true);

	return ends_to_wire(&ends, &p) == GO ? to_ipv6(skb, &p, &ends, peer, false) : SLOW_PATH;
}

/* On a LAN device's ingress. `link` stays unknown if the kernel is to find the next hop. */
INLINE verdict cached_outbound(struct __sk_buff *skb, enum peer *peer, struct link *link)
{
	const struct ipv4 *ip = view(skb, ETHERNET, IPV4);
	struct packet p = {};
	struct hit hit = {};

	if (rare(!ip || !view_plain_ipv4(&p, ip, ETHERNET) || !is_sound(ip)))
		return SLOW_PATH;
	if (rare(!view_ports_without(skb, WIRE, &p, STARTS_OR_ENDS)))
		return watch_departure(skb) ?: SLOW_PATH;
	struct ends ends = ends_of(&p, true);
	enum answer answer = consult(skb, &hit, &p, &ends, FROM_LAN);

	if (rare(answer == MISS))
		return SLOW_PATH;
	/* The kernel has to send a packet now and then, or it would never check that the next hop still answers. */
	if (!rare(answer == HIT_AND_COPIED))
		*link = hit.way.link;
	/* Ethernet pads short frames. */
	if (rare(skb->len != ETHERNET + IPV4 + p.length))
		TRY(set_length(skb, ETHERNET + IPV4 + p.length));
	TRY(settle_chain(skb, WIRE, false));
	forward(&p, &ends, &hit);
	return to_ipv6(skb, &p, &ends, peer, true);
}

/* Checks the sender, and puts the packet into IPv4's terms. */
INLINE verdict view_inbound(struct __sk_buff *skb, const struct ipv6 *ip6, struct packet *p, be16 id)
{
	const struct ipv4 *inner;
	struct sender sender;

	if (ntohl(ip6->version_class_label) >> 28 != 6 || is_own6(&ip6->source) || identify(&sender, &ip6->source) != GO)
		return SLOW_PATH;
	if (config.translate) {
		p->transport = ETHERNET + IPV6;
		p->length = ntohs(ip6->length);
		p->ip = (struct ipv4){ .id = id };
		p->ip.source = sender.address;
		p->ip.destination = own_address4(&ip6->destination);
		if (view_as_ipv4(WIRE, p, ip6) != GO)
			return SLOW_PATH;
		p->ip.fragment = fragment_flags_for(segment_length(skb, p));
	} else if (ip6->next != PROTO_IPV4 || !(inner = view(skb, ETHERNET + IPV6, IPV4)) ||
		   !view_plain_ipv4(p, inner, ETHERNET + IPV6) || inner->length != ip6->length ||
		   (inner->source & sender.mask) != sender.address || !keeps_ecn(inner, traffic_class(ip6) & ECN_MASK) ||
		   (HAS_CACHE && !is_sound(inner))) {
		return SLOW_PATH;
	}
	if (!view_ports_without(skb, WIRE, p, HAS_CACHE ? STARTS_OR_ENDS : htons(TCP_SYN)))
		return SLOW_PATH;
	struct ends ends = ends_of(p, false);

	return check_source_port(&sender, &ends, true) == GO ? GO : SLOW_PATH;
}

/* Gives the packet `ends` and its IPv4 header. `link` is that of a cached flow, or NULL. */
INLINE verdict to_ipv4(struct __sk_buff *skb, struct packet *p, const struct ends *ends, const struct link *link)
{
	void *frame = view(skb, 0, ETHERNET + IPV6);
	bool moves_port = link || config.shared;
	u16 half = 0;

	if (!frame)
		return DROP_MALFORMED;
	if (link)
		write_link(frame, link, ETHERTYPE_IPV4);
	else
		relabel(frame, ETHERTYPE_IPV4);
	if (!config.translate) {
		struct ipv4 *inner = view(skb, ETHERNET + IPV6, IPV4);

		if (!inner)
			return DROP_MALFORMED;
		if (moves_port)
			half = move_port(skb, p, ETHERNET + IPV6 + IPV4, false, ends->local_port);
		if (moves_port || rare(ends->remote != p->ip.source))
			TRY(finish_transport(skb, p, half + readdress(inner, ends, false, link)));
		if (moves_port)
			bpf_csum_update(skb, half);
		return remove_tunnel_header(skb);
	}
	/* The kernel removes the first half of the IPv6 header. The other becomes an IPv4 header, whose sum is zero. */
	const struct ipv6 *ip6 = frame + ETHERNET;
	u64 second_half = ip6->source.word[3] + sum_address6(&ip6->destination), old = pseudo6(p, ip6);

	set_addresses(&p->ip, ends, false);
	write_ipv4_header(frame + ETHERNET + IPV6 - IPV4, &p->ip);
	if (moves_port)
		half = move_port(skb, p, ETHERNET + IPV6, false, ends->local_port);
	TRY(finish_transport(skb, p, half + small_change(old, pseudo4(p))));
	bpf_csum_update(skb, fold32(small_change(second_half, half)));
	return change_version(skb, ETHERTYPE_IPV4);
}

/*
 * On the WAN's ingress. `frame` has an IPv6 header for the MAP address, and `id` is for a packet that has none.
 * Sets `lan` to the device of a cached flow.
 */
INLINE verdict fast_inbound(struct __sk_buff *skb, void *frame, be16 id, u32 *lan)
{
	struct packet p = {};
	struct hit hit = {};

	TRY(view_inbound(skb, frame + ETHERNET, &p, id));
	struct ends ends = ends_of(&p, false);

	if (HAS_CACHE) {
		if (rare(skb->len != p.transport + p.length))
			return SLOW_PATH;
		if (!rare(consult(skb, &hit, &p, &ends, FROM_WAN) == MISS)) {
			*lan = hit.way.device;
			if (rare(p.ip.tos))
				skb->priority = priority_of(p.ip.tos);
			forward(&p, &ends, &hit);
			return to_ipv4(skb, &p, &ends, &hit.way.link);
		}
	}
	if (!is_routable(ends.remote) || ends_from_wire(&ends, &p, false) != GO)
		return SLOW_PATH;
	return to_ipv4(skb, &p, &ends, NULL);
}
