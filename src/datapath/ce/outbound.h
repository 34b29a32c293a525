/* From the LAN to the WAN: parse, check, map ports, translate or encapsulate. */
#pragma once

#include "ce/fragments.h"
#include "ce/icmp_errors.h"
#include "ce/pool.h"
#include "packet/mss.h"
#include "translate/options.h"
#include "tunnel/tunnel.h"

INLINE enum peer address_frame(struct frame6 *frame, be32 source, const struct ends *ends, bool with_ports)
{
	frame->ethernet = ethernet_header(ETHERTYPE_IPV6);
	own_address6(&frame->ip6.source, source);
	return destination_for(&frame->ip6.destination, ends, with_ports);
}

INLINE verdict outbound_error(struct __sk_buff *skb, struct packet *p, struct frame6 *frame, enum peer *peer)
{
	USE_SCRATCH(s);

	TRY(read_quote(skb, s, p));
	reload();
	struct ends ends = ends_of(&s->quote, false);

	TRY(ends_to_wire(&ends, &s->quote));
	TRY(rewrite_error(skb, s, p, &ends, true));
	reload();
	*peer = address_frame(frame, p->ip.source, &ends, has_ports(&s->quote));
	if (!config.translate)
		return encapsulate(skb, WIRE, p, frame);
	own_address6(&s->error6.quote.destination, s->quote.ip.destination);
	return error_to_ipv6(skb, WIRE, s, p, &frame->ip6);
}

INLINE verdict outbound(struct __sk_buff *skb, enum peer *peer)
{
	struct packet p = {};
	struct frame6 frame;

	TRY(parse_ipv4(skb, ETHERNET, &p));
	TRY(check_length(skb, &p));
	if (rare(!is_routable(p.ip.destination)))
		return DROP_NOT_ROUTABLE;
	if (rare(is_fragment(&p.ip)))
		TRY(reassemble_ipv4(skb, &p, STAGE_OUTBOUND, &(struct address6){}, config.translate));
	if (config.translate && rare(p.transport != ETHERNET + IPV4))
		TRY(remove_options(skb, &p));
	TRY(parse_transport(skb, &p, false));
	TRY(clamp_mss(skb, WIRE, &p));
	if (config.translate && rare(p.ip.protocol == PROTO_UDP && !p.udp_checksum))
		TRY(supply_udp_checksum(skb, &p));

	/* RFC 7915 4.4: a sender that hears nothing would keep trying. */
	if (config.shared && rare(p.kind == KIND_PORTLESS))
		return p.ip.protocol == PROTO_ICMP ? DROP_NO_PORTS : refuse4(skb, DROP_NO_PORTS, PROHIBITED);
	if (rare(p.kind == KIND_ERROR))
		return outbound_error(skb, &p, &frame, peer);
	if (config.translate && rare(!is_translatable(&p)))
		return DROP_UNTRANSLATABLE;

	struct ends ends = ends_of(&p, true);

	TRY(ends_to_wire(&ends, &p));
	if (rare(p.reassembled))
		take_identifier(&p.ip);
	*peer = address_frame(&frame, ends.local, &ends, has_ports(&p));

	if (config.translate)
		return translate_to_ipv6(skb, WIRE, &p, ends.local_port, &frame);
	TRY(replace_ends(skb, WIRE, &p, &ends, true));
	return encapsulate(skb, WIRE, &p, &frame);
}
