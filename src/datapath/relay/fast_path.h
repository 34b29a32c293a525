/*
 * The fast path's decision, which XDP and tc share: TCP and UDP without options, fragments or anything to object to.
 * It reads the frame and changes nothing, so whatever it turns down is still whole for the slow path or the kernel.
 */
#pragma once

#include "packet/direct.h"
#include "relay/ipv4.h"
#include "relay/routes.h"
#include "translate/translate.h"
#include "tunnel/tunnel.h"

struct frame {
	void *start, *end;
	/* With what lies beyond `end`. */
	u32 length;
};

/* One packet in both versions. The header that it arrived without is complete. */
struct crossing {
	struct packet p;
	struct ipv6 ip6;
	u32 row;
	u16 checksum;
	bool translate;
};

INLINE bool view_transport(struct frame frame, const be16 *header, struct crossing *c)
{
	struct packet *p = &c->p;

	if (p->ip.protocol == PROTO_TCP) {
		if ((void *)header + TCP > frame.end || p->length < TCP)
			return false;
		c->checksum = header[8];
	} else {
		if ((void *)header + UDP > frame.end || p->ip.protocol != PROTO_UDP || p->length < UDP)
			return false;
		c->checksum = header[3];
	}
	p->kind = KIND_PORTS;
	p->source_port = header[0];
	p->destination_port = header[1];
	return p->transport + p->length <= frame.length;
}

INLINE bool view_ipv4(struct frame frame, const u32 at, struct crossing *c)
{
	const struct ipv4 *ip = frame.start + at;

	return (void *)(ip + 1) <= frame.end && view_plain_ipv4(&c->p, ip, at) && c->p.ip.ttl > 1 &&
	       fold(sum_ipv4(&c->p.ip) + c->p.ip.checksum) == 0xffff && view_transport(frame, (void *)(ip + 1), c);
}

INLINE bool find_owner(struct owner *owner, be32 address, be16 port)
{
	owner->rule = rule_for_port(leaf_of(address), ntohs(port));
	owner->domain = domain_of(owner->rule);
	return owner->rule && owner->domain;
}

INLINE bool head_down(softwire_t wire, const struct domain *domain, struct crossing *c, const struct ends *ends)
{
	c->translate = wire->translate;
	relay_address(wire, domain, &c->ip6.source, c->p.ip.source);
	if (wire->translate) {
		view_as_ipv6(wire, &c->ip6, &c->p);
		return c->checksum != 0;
	}
	tunnel_header(wire, &c->ip6, &c->p);
	c->ip6.version_class_label |= flow_label(&c->p.ip, ends);
	return true;
}

INLINE bool plan_down(struct frame frame, struct crossing *c)
{
	struct owner owner;

	if (!view_ipv4(frame, ETHERNET, c) || !find_owner(&owner, c->p.ip.destination, c->p.destination_port))
		return false;
	struct ends ends = ends_of(&c->p, true);

	if (!is_routable(owner.domain, ends.local) || !subscriber_address(owner, &c->ip6.destination, &ends))
		return false;
	c->row = owner.rule->row;
	lower_ttl(&c->p.ip);
	return BY_SOFTWIRE(owner.domain->translate, head_down, owner.domain, c, &ends);
}

/* The packet has named a rule by its IPv4 source. This checks it as if its IPv6 source had. */
INLINE bool admit(softwire_t wire, struct crossing *c, const struct ipv6 *ip6)
{
	struct packet *p = &c->p;
	struct owner owner;

	if (!find_owner(&owner, p->ip.source, p->source_port) || owner.domain->translate != wire->translate ||
	    !starts_alike(&ip6->source, &owner.rule->prefix6, owner.rule->prefix6_length) ||
	    !is_relay_of(owner.domain, &ip6->destination))
		return false;
	if (wire->translate)
		p->ip.destination = embedded(&ip6->destination, owner.domain->relay_length);

	struct sender sender = sender_of(wire, owner, &ip6->source);
	struct ends ends = ends_of(p, false);

	c->row = owner.rule->row;
	c->translate = wire->translate;
	return (p->ip.source & sender.mask) == sender.address && check_port(&sender, ends.remote_port, true) == GO &&
	       is_bound_address(wire, owner, &ip6->source, &ends) && is_routable(owner.domain, p->ip.destination) &&
	       kind_of(leaf_of(p->ip.destination)) == LEAF_NONE;
}

/* Linux's ip6_tunnel puts an encapsulation limit into every packet, unless it is told not to. */
INLINE bool plan_decapsulation(struct frame frame, struct crossing *c, const struct ipv6 *ip6)
{
	const struct extension *options = (void *)(ip6 + 1);

	if (ip6->next == PROTO_IPV4) {
		if (!view_ipv4(frame, ETHERNET + IPV6, c))
			return false;
	} else if ((void *)(options + 1) > frame.end || options->next != PROTO_IPV4 || options->length ||
		   !view_ipv4(frame, ETHERNET + IPV6 + EXTENSION, c)) {
		return false;
	}
	if (c->p.transport + c->p.length != ETHERNET + IPV6 + (u32)ntohs(ip6->length) ||
	    !keeps_ecn(&c->p.ip, traffic_class(ip6) & ECN_MASK) || !admit(TUNNEL, c, ip6))
		return false;
	lower_ttl(&c->p.ip);
	return true;
}

/* The caller completes the IPv4 header, whose flags depend on the length of a segment. */
INLINE bool plan_translation(struct frame frame, struct crossing *c, const struct ipv6 *ip6)
{
	struct packet *p = &c->p;
	u64 identifier = low_half(&ip6->source);

	p->transport = ETHERNET + IPV6;
	p->length = ntohs(ip6->length);
	if (ip6->hop_limit <= 1 || view_as_ipv4(TRANSLATOR, p, ip6) || !view_transport(frame, (void *)(ip6 + 1), c) || !c->checksum)
		return false;
	/* Only the drafts' identifier reaches into the first two bytes. A wrong guess fails the check. */
	p->ip.source = htonl(identifier >> (identifier >> 48 ? 24 : 16));
	p->ip.ttl--;
	return admit(TRANSLATOR, c, ip6);
}

/* Leaves c->ip6 as it is. */
INLINE bool plan_up(struct frame frame, struct crossing *c)
{
	const struct ipv6 *ip6 = frame.start + ETHERNET;

	if ((void *)(ip6 + 1) > frame.end || ntohl(ip6->version_class_label) >> 28 != 6)
		return false;
	if (ip6->next == PROTO_IPV4 || ip6->next == PROTO_DESTINATION)
		return config.tunnels && plan_decapsulation(frame, c, ip6);
	return config.translates && plan_translation(frame, c, ip6);
}

INLINE void complete_ipv4(struct core *core, struct packet *p, u32 segment)
{
	p->ip.fragment = fragment_flags_for(segment);
	p->ip.id = new_identifier(core);
	seal_ipv4(&p->ip);
}

/* The length on the access network of a packet with this much from its transport header on, or 0 if that is too long. */
INLINE u32 length_down(const struct crossing *c, u32 segment)
{
	if (IPV4 + segment > (c->translate ? TRANSLATOR->mtu : TUNNEL->mtu))
		return 0;
	return segment + (c->translate ? IPV6 : IPV6 + IPV4);
}

/* In halfwords, which is all the alignment that an Ethernet header has. */
struct macs {
	const u16 *source, *destination;
};

INLINE struct macs macs_of(const struct bpf_fib_lookup *route)
{
	return (struct macs){ (const u16 *)route->smac, (const u16 *)route->dmac };
}

INLINE void write_ethernet(u16 *frame, struct macs macs, u16 type)
{
	for (int i = 0; i < 3; i++) {
		frame[i] = macs.destination[i];
		frame[3 + i] = macs.source[i];
	}
	frame[6] = htons(type);
}

/* Such a field holds the pseudo-header's sum. A final checksum may do so by chance. */
INLINE bool may_be_partial(const struct crossing *c, u64 addresses)
{
	return c->checksum == fold(addresses + sum_length_and_protocol(c->p.length, c->p.ip.protocol));
}

/* For a final checksum, in the transport header that the frame has `at` that offset. */
INLINE bool write_checksum(void *start, void *end, const u32 at, const struct crossing *c, u64 delta)
{
	be16 *header = start + at;
	u16 checksum = updated(c->checksum, delta);

	if ((void *)header + UDP > end)
		return false;
	if (c->p.ip.protocol == PROTO_UDP)
		header[3] = checksum ?: 0xffff;
	else if ((void *)header + TCP <= end)
		header[8] = checksum;
	return true;
}

/* These write the headers into a frame that has their size. */
INLINE bool write_down(void *start, void *end, const struct crossing *c, struct macs macs)
{
	struct ipv4 *inner = start + ETHERNET + IPV6;

	if ((void *)inner > end)
		return false;
	write_ethernet(start, macs, ETHERTYPE_IPV6);
	*(struct ipv6 *)(start + ETHERNET) = c->ip6;
	if (c->translate)
		return true;
	if ((void *)(inner + 1) > end)
		return false;
	inner->ttl = c->p.ip.ttl;
	inner->checksum = c->p.ip.checksum;
	return true;
}

INLINE bool write_up(void *start, void *end, const struct crossing *c, struct macs macs)
{
	if (start + ETHERNET + IPV4 > end)
		return false;
	write_ethernet(start, macs, ETHERTYPE_IPV4);
	*(struct ipv4 *)(start + ETHERNET) = c->p.ip;
	return true;
}
