/* Changes to the transport header. The kernel's helper knows whether a checksum is final or left to the card. */
#pragma once

#include "packet/checksum.h"

/* 0 where the checksum is unknown or does not cover the addresses. */
INLINE u32 checksum_offset(u8 protocol)
{
	if (protocol == PROTO_TCP)
		return 16;
	if (protocol == PROTO_UDP || protocol == PROTO_UDPLITE || protocol == PROTO_DCCP)
		return 6;
	return protocol == PROTO_ICMP ? 2 : 0;
}

INLINE verdict adjust_checksum(struct __sk_buff *skb, const struct packet *p, u64 delta, u64 flags)
{
	u32 offset = checksum_offset(p->ip.protocol);

	/* A quote may end before the checksum, and a later fragment has none. */
	if (rare(!offset || p->transport + offset + 2 > skb->len || p->ip.fragment & htons(IPV4_OFFSET)))
		return GO;
	if (p->ip.protocol == PROTO_UDP || p->ip.protocol == PROTO_UDPLITE)
		flags |= BPF_F_MARK_MANGLED_0;
	return helper(bpf_l4_csum_replace(skb, p->transport + offset, 0, fold32(delta), flags));
}

INLINE verdict adjust_pseudo_header(struct __sk_buff *skb, const struct packet *p, u64 old, u64 new)
{
	return adjust_checksum(skb, p, change(old, new), BPF_F_PSEUDO_HDR);
}

/* The field and the checksum change by opposite amounts, so a sum from the network card stays right. */
INLINE verdict replace16(struct __sk_buff *skb, const struct packet *p, u32 offset, be16 old, be16 new)
{
	u64 delta = change(old, new);

	if (old == new)
		return GO;
	TRY(helper(bpf_skb_store_bytes(skb, p->transport + offset, &new, sizeof(new), 0)));
	return adjust_checksum(skb, p, offset & 1 ? delta << 8 : delta, 0);
}

INLINE verdict replace_local_port(struct __sk_buff *skb, softwire_t wire, const struct packet *p, bool outbound, u32 port)
{
	if (!wire->shared)
		return GO;
	u32 offset = p->kind != KIND_PORTS ? offsetof(struct icmp, id) : outbound ? 0 : 2;

	return replace16(skb, p, offset, htons(ends_of(p, outbound).local_port), htons(port));
}

INLINE void set_addresses(struct ipv4 *ip, const struct ends *ends, bool outbound)
{
	ip->source = outbound ? ends->local : ends->remote;
	ip->destination = outbound ? ends->remote : ends->local;
}

/* Gives an IPv4 packet other ends. The caller writes p->ip back. */
INLINE verdict replace_ends(struct __sk_buff *skb, softwire_t wire, struct packet *p, const struct ends *ends,
			    bool outbound)
{
	u64 old = (u64)p->ip.source + p->ip.destination, new = (u64)ends->local + ends->remote;

	/* On a whole address only a hairpin changes an end. */
	if (!wire->shared && old == new)
		return GO;
	TRY(replace_local_port(skb, wire, p, outbound, ends->local_port));
	set_addresses(&p->ip, ends, outbound);
	p->ip.checksum = updated(p->ip.checksum, change(old, new));
	return p->ip.protocol == PROTO_ICMP ? GO : adjust_pseudo_header(skb, p, old, new);
}
