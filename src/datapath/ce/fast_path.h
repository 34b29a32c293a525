/*
 * The fast path: TCP and UDP without options, fragments or anything to object to, rewritten in place. It decides by
 * the same functions as inbound.h and outbound.h, and hands every other packet to them untouched.
 */
#pragma once

#include "ce/peers.h"
#include "ce/pool.h"
#include "packet/direct.h"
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

INLINE verdict fast_outbound(struct __sk_buff *skb, enum peer *peer)
{
	struct ipv4 *ip = view(skb, ETHERNET, IPV4);
	struct packet p = {};
	struct ipv6 ip6;

	if (!ip || !view_plain_ipv4(&p, ip, ETHERNET) || !is_routable(p.ip.destination) || config.has_encap_limit)
		return SLOW_PATH;
	be16 *ports = view_ports(skb, WIRE, &p);
	struct ends ends = ends_of(&p, true);

	if (!ports || ends_to_wire(&ends, &p) != GO)
		return SLOW_PATH;
	own_address6(&ip6.source, ends.local);
	enum peer to = destination_for(&ip6.destination, &ends, true);

	/* A hairpin stays inside this kernel, where a sum from the network card must stay right. */
	if (to == PEER_SELF)
		return SLOW_PATH;
	*peer = to;

	if (config.translate) {
		view_as_ipv6(WIRE, &ip6, &p);
		TRY(finish_transport(skb, WIRE, &p, &ports[0], ends.local_port, change(pseudo4(&p), pseudo6(&p, &ip6))));
		TRY(change_version(skb, ETHERTYPE_IPV6));
	} else {
		tunnel_header(WIRE, &ip6, &p);
		TRY(finish_transport(skb, WIRE, &p, &ports[0], ends.local_port, readdress(ip, &ends, true)));
		TRY(make_room_for_tunnel(skb, WIRE, &p));
	}
	/* The Ethernet header is about to be replaced. */
	struct ipv6 *header = view(skb, ETHERNET, IPV6);

	if (!header)
		return DROP_KERNEL_REFUSED;
	*header = ip6;
	return GO;
}

/* On the WAN's ingress. `frame` has an IPv6 header for the MAP address, and `id` is for a packet that has none. */
INLINE verdict fast_inbound(struct __sk_buff *skb, void *frame, be16 id)
{
	const struct ipv6 *ip6 = frame + ETHERNET;
	struct ipv4 *inner = view(skb, ETHERNET + IPV6, IPV4);
	struct packet p = {};
	struct sender sender;

	if (ntohl(ip6->version_class_label) >> 28 != 6 || is_own6(&ip6->source) || identify(&sender, &ip6->source) != GO)
		return SLOW_PATH;
	if (config.translate) {
		p.transport = ETHERNET + IPV6;
		p.length = ntohs(ip6->length);
		p.ip = (struct ipv4){ .id = id };
		p.ip.source = sender.address;
		p.ip.destination = own_address4(&ip6->destination);
		if (view_as_ipv4(WIRE, &p, ip6) != GO)
			return SLOW_PATH;
	} else if (ip6->next != PROTO_IPV4 || !inner || !view_plain_ipv4(&p, inner, ETHERNET + IPV6) ||
		   inner->length != ip6->length || (inner->source & sender.mask) != sender.address ||
		   !keeps_ecn(inner, traffic_class(ip6) & ECN_MASK)) {
		return SLOW_PATH;
	}
	be16 *ports = view_ports(skb, WIRE, &p);
	struct ends ends = ends_of(&p, false);

	if (!ports || !is_routable(ends.remote) || check_source_port(&sender, &ends, true) != GO ||
	    ends_from_wire(&ends, &p, false) != GO)
		return SLOW_PATH;

	relabel(frame, ETHERTYPE_IPV4);
	if (!config.translate) {
		if (!inner)
			return DROP_MALFORMED;
		TRY(finish_transport(skb, WIRE, &p, &ports[1], ends.local_port, readdress(inner, &ends, false)));
		return remove_tunnel_header(skb);
	}
	/* The kernel removes the first half of the IPv6 header. The other becomes an IPv4 header, whose sum is zero. */
	u64 second_half = ip6->source.word[3] + sum_address6(&ip6->destination), old = pseudo6(&p, ip6);

	p.ip.fragment = fragment_flags_for(segment_length(skb, &p));
	set_addresses(&p.ip, &ends, false);
	seal_ipv4(&p.ip);
	*(struct ipv4 *)(frame + ETHERNET + IPV6 - IPV4) = p.ip;
	TRY(finish_transport(skb, WIRE, &p, &ports[1], ends.local_port, change(old, pseudo4(&p))));
	bpf_csum_update(skb, ~fold32(second_half));
	return change_version(skb, ETHERTYPE_IPV4);
}
