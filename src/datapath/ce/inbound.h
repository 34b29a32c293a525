/* From the WAN to the LAN: parse, check the sender, translate or decapsulate, map ports. */
#pragma once

#include "ce/icmp_errors.h"
#include "ce/pool.h"
#include "packet/mss.h"
#include "translate/options.h"
#include "tunnel/tunnel.h"

/* A packet that the IPv6 stack routed here, past the WAN's filter, has paid a hop that IPv4 will charge again. */
INLINE bool was_routed(struct __sk_buff *skb)
{
	static const u8 peer[] = { PEER_MAC };
	u8 source[sizeof(peer)];

	if (load(skb, sizeof(peer), source, sizeof(source)))
		return false;
	for (u32 i = 0; i < sizeof(peer); i++)
		if (source[i] != peer[i])
			return false;
	return true;
}

INLINE verdict parse_ipv6(struct __sk_buff *skb, struct ipv6 *ip6)
{
	u32 device = skb->ingress_ifindex;

	TRY(load(skb, ETHERNET, ip6, IPV6));
	/* The kernel's own multicast reports on the peer device. */
	if (rare(!is_own6(&ip6->destination)))
		return CONSUMED;
	if (rare(ntohl(ip6->version_class_label) >> 28 != 6 || ETHERNET + IPV6 + (u32)ntohs(ip6->length) > skb->len))
		return DROP_MALFORMED;
	/* Only our own second pass may have our address as its source; and no LAN host may pose as the relay. */
	if (device != config.peer_ifindex && rare((device != config.wan_ifindex && device) || is_own6(&ip6->source)))
		return DROP_UNKNOWN_SOURCE;
	return GO;
}

/* Leaves a plain IPv6 header in front of the payload, or of the first piece of a reassembled one. */
INLINE verdict unwrap(struct __sk_buff *skb, struct ipv6 *ip6, struct packet *p, verdict known_sender)
{
	struct extension fragment;
	verdict outcome = remove_extensions(skb, ip6, &fragment);

	if (outcome == DROP_SOURCE_ROUTE && known_sender == GO)
		return refuse_routing_header(skb, ip6, &fragment);
	if (outcome != FRAGMENTED)
		return outcome;
	TRY(known_sender);
	/* RFC 7915 5.1.1. A tunnel's encapsulation limit, though, lies behind the Fragment header. */
	if (config.translate && (is_extension(ip6->next) || ip6->next == PROTO_AH))
		return DROP_UNTRANSLATABLE;
	p->ip.id = htons(ntohl(fragment.id));
	p->was_fragment = true;
	p->reassembled = fragment.offset & htons(IPV6_OFFSET | IPV6_MORE);
	if (p->reassembled)
		TRY(reassemble_ipv6(skb, ip6, &fragment));
	if (config.translate || !is_extension(ip6->next))
		return GO;
	outcome = remove_extensions(skb, ip6, &fragment);
	return outcome == FRAGMENTED ? DROP_BAD_FRAGMENT : outcome;
}

INLINE verdict read_translated(struct __sk_buff *skb, struct packet *p, const struct ipv6 *ip6, be32 source)
{
	p->transport = ETHERNET + IPV6;
	p->length = ntohs(ip6->length);
	TRY(view_as_ipv4(WIRE, p, ip6));
	if (!rare(p->was_fragment)) {
		p->ip.fragment = fragment_flags_for(segment_length(skb, p));
		p->ip.id = bpf_get_prandom_u32();
	}
	p->ip.source = source;
	p->ip.destination = own_address4(&ip6->destination);
	TRY(parse_transport(skb, p, true));
	return rare(p->ip.protocol == PROTO_ICMP && !has_ports(p)) ? DROP_UNTRANSLATABLE : GO;
}

INLINE verdict read_tunnelled(struct __sk_buff *skb, struct packet *p, const struct ipv6 *ip6, const struct sender *sender)
{
	if (rare(ip6->next != PROTO_IPV4))
		return DROP_NOT_TUNNEL;
	TRY(parse_ipv4(skb, ETHERNET + IPV6, p));
	if (rare(ntohs(p->ip.length) > ntohs(ip6->length)))
		return DROP_MALFORMED;
	if (rare((p->ip.source & sender->mask) != sender->address))
		return DROP_SPOOFED_ADDRESS;
	if (rare(!is_own4(p->ip.destination)))
		return DROP_WRONG_ADDRESS;
	if (rare(p->reassembled))
		return p->ip.length == ip6->length ? start_over(skb, p) : DROP_MALFORMED;
	TRY(decapsulate(skb, p, ip6));
	if (rare(is_fragment(&p->ip)))
		TRY(reassemble_ipv4(skb, p, STAGE_INBOUND_IPV4, &ip6->source, false));
	return parse_transport(skb, p, false);
}

/* An error comes from any router on the path, so it is its quote that must be ours. */
INLINE verdict read_error6(struct __sk_buff *skb, struct packet *p, const struct ipv6 *ip6)
{
	if (p->reassembled)
		return DROP_BAD_FRAGMENT;
	TRY(error_to_ipv4(skb, ip6, &p->icmp));
	TRY(parse_ipv4(skb, ETHERNET, p));
	p->kind = KIND_ERROR;
	return GO;
}

INLINE verdict inbound_error(struct __sk_buff *skb, struct packet *p, const struct sender *sender)
{
	USE_SCRATCH(s);

	TRY(read_quote(skb, s, p));
	reload();
	struct ends ends = ends_of(&s->quote, true);

	TRY(check_source_port(sender, &ends, has_ports(&s->quote)));
	TRY(ends_from_wire(&ends, &s->quote, s->quote.kind == KIND_REPLY));
	TRY(rewrite_error(skb, s, p, &ends, false));
	if (!p->hairpin)
		count(COUNT_ERRORS_RECEIVED);
	return GO;
}

INLINE verdict inbound_flow(struct __sk_buff *skb, struct packet *p, const struct ipv6 *ip6, const struct sender *sender)
{
	struct ends ends = ends_of(p, false);

	if (rare(!is_routable(ends.remote)))
		return DROP_NOT_ROUTABLE;
	if (rare(check_source_port(sender, &ends, has_ports(p)))) {
		const struct icmp policy = { .type = ICMP6_UNREACHABLE, .code = SOURCE_POLICY6 };

		/* RFC 7599 8.2 answers; RFC 7597 8.1 does not. */
		return config.translate ? refuse6(skb, ip6, DROP_SPOOFED_PORT, policy) : DROP_SPOOFED_PORT;
	}
	TRY(ends_from_wire(&ends, p, p->kind == KIND_REQUEST));
	TRY(clamp_mss(skb, WIRE, p));
	if (config.translate)
		return translate_to_ipv4(skb, WIRE, p, &ends, ip6);
	return replace_ends(skb, WIRE, p, &ends, false);
}

INLINE verdict write_ipv4(struct __sk_buff *skb, const struct packet *p)
{
	struct {
		struct ethernet ethernet;
		struct ipv4 ip;
	} frame = { ethernet_header(ETHERTYPE_IPV4), p->ip };

	TRY(store_frame(skb, &frame.ethernet, IPV4));
	if (!rare(p->reassembled))
		return GO;
	return in_fragments(p, (struct cut){
		.ipv4_at = ETHERNET,
		.payload_at = p->transport,
		.room = config.mtu - ipv4_header_length(&p->ip),
	});
}

INLINE verdict inbound(struct __sk_buff *skb, bool *hairpin)
{
	struct packet p = {};
	struct sender sender;
	struct ipv6 ip6;

	TRY(parse_ipv6(skb, &ip6));
	*hairpin = p.hairpin = is_own6(&ip6.source);
	if (config.translate && rare(was_routed(skb)) && ip6.hop_limit < 255)
		ip6.hop_limit++;
	verdict known_sender = identify(&sender, &ip6.source);

	if (rare(is_extension(ip6.next)))
		TRY(unwrap(skb, &ip6, &p, known_sender));
	if (rare(ip6.next == PROTO_ICMP6)) {
		if (!is_unicast6(&ip6.source))
			return DROP_UNKNOWN_SOURCE;
		TRY(load(skb, ETHERNET + IPV6, &p.icmp, ICMP));
		p.kind = icmp6_kind(p.icmp.type);
		if (!config.translate && p.kind == KIND_REQUEST && !p.reassembled)
			return answer_echo6(skb, &ip6, &p.icmp);
	}

	if (rare(p.kind == KIND_ERROR)) {
		TRY(read_error6(skb, &p, &ip6));
		sender = (struct sender){};
	} else {
		TRY(known_sender);
		TRY(config.translate ? read_translated(skb, &p, &ip6, sender.address) :
				       read_tunnelled(skb, &p, &ip6, &sender));
	}
	TRY(rare(p.kind == KIND_ERROR) ? inbound_error(skb, &p, &sender) : inbound_flow(skb, &p, &ip6, &sender));
	return write_ipv4(skb, &p);
}
