/* Reads and rewrites plain TCP and UDP in place, for a fast path. */
#pragma once

#include "packet/transport.h"

/* NULL unless the buffer's head holds `size` bytes at `offset`. Any helper that changes the buffer ends the view. */
INLINE void *view(const struct __sk_buff *skb, u32 offset, u32 size)
{
	void *data, *end;

	/* clang takes these for 32-bit numbers, and may copy them as such, after which the verifier sees no pointer. */
	asm volatile("%0 = *(u32 *)(%1 + %2)" : "=r"(data) : "r"(skb), "i"(offsetof(struct __sk_buff, data)));
	asm volatile("%0 = *(u32 *)(%1 + %2)" : "=r"(end) : "r"(skb), "i"(offsetof(struct __sk_buff, data_end)));
	return data + offset + size <= end ? data + offset : NULL;
}

/* Returns the ports of a TCP or UDP packet at p->transport, or NULL for what needs more care, such as one of `flags`. */
INLINE be16 *view_ports_without(const struct __sk_buff *skb, softwire_t wire, struct packet *p, be16 flags)
{
	be16 *header;

	if (p->ip.protocol == PROTO_TCP) {
		header = view(skb, p->transport, TCP);
		if (!header || p->length < TCP || header[6] & flags)
			return NULL;
	} else {
		header = view(skb, p->transport, UDP);
		if (!header || p->ip.protocol != PROTO_UDP || p->length < UDP || (wire->translate && !header[3]))
			return NULL;
	}
	p->kind = KIND_PORTS;
	p->source_port = header[0];
	p->destination_port = header[1];
	return p->transport + p->length <= skb->len ? header : NULL;
}

INLINE be16 *view_ports(const struct __sk_buff *skb, softwire_t wire, struct packet *p)
{
	return view_ports_without(skb, wire, p, htons(TCP_SYN));
}

INLINE bool view_plain_ipv4(struct packet *p, const struct ipv4 *ip, u32 at)
{
	p->ip = *ip;
	p->transport = at + IPV4;
	p->length = ntohs(ip->length) - IPV4;
	return ip->version_length == 0x45 && !is_fragment(ip) && ntohs(ip->length) >= IPV4;
}

/* The last direct write, because the helpers end all views. */
INLINE verdict finish_transport(struct __sk_buff *skb, const struct packet *p, be16 *field, u32 port, bool moves_port,
				u64 pseudo_change)
{
	u32 at = p->transport + checksum_offset(p->ip.protocol);
	u64 flags = p->ip.protocol == PROTO_UDP ? BPF_F_MARK_MANGLED_0 : 0;
	be16 old = *field;

	if (moves_port) {
		*field = htons(port);
		TRY(helper(bpf_l4_csum_replace(skb, at, 0, (u16)~old + htons(port), flags)));
	}
	return helper(bpf_l4_csum_replace(skb, at, 0, fold32(pseudo_change), flags | BPF_F_PSEUDO_HDR));
}

/* Also takes a hop off the TTL if the packet `is_forwarded`. Returns the change to the pseudo-header. */
INLINE u64 readdress(struct ipv4 *ip, const struct ends *ends, bool outbound, bool is_forwarded)
{
	u64 delta = (u64)(u32)~ip->source + (u32)~ip->destination + ends->local + ends->remote;

	set_addresses(ip, ends, outbound);
	ip->ttl -= is_forwarded;
	ip->checksum = updated(ip->checksum, is_forwarded ? delta + (u16)~htons(0x100) : delta);
	return delta;
}
