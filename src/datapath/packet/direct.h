/* Reads and rewrites plain TCP and UDP in place, for a fast path. */
#pragma once

#include "packet/transport.h"

/* NULL unless the buffer's head holds `size` bytes at `offset`. Any helper that changes the buffer ends the view. */
INLINE void *view(const struct __sk_buff *skb, u32 offset, u64 size)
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

/* As change(), for an `old` that sums a few words. It needs no folding, as a multiple of 0xffff counts as zero. */
INLINE u64 small_change(u64 old, u64 new)
{
	return new + (0xffffffffULL << 8) - old;
}

/* Halves a ones' complement number. */
INLINE u16 half_of(u16 sum)
{
	return sum >> 1 | sum << 15;
}

/*
 * Gives the transport header `at` that offset another local port, and returns what to pass on to finish_transport() with the change to the
 * pseudo-header. That helper is dear, and would have to be called once for each: it subtracts from a final checksum,
 * and adds to one that is left to the card, which the port is no part of. With half of the port's change subtracted
 * here and the other half passed on, both kinds come out right. A card's sum of the packet then lacks that half.
 */
INLINE u16 move_port(const struct __sk_buff *skb, const struct packet *p, u32 at, bool outbound, u32 port)
{
	u64 offset = p->ip.protocol == PROTO_TCP ? checksum_offset(PROTO_TCP) : checksum_offset(PROTO_UDP);

	opaque(offset);
	be16 *ports = view(skb, at, offset + sizeof(u16));

	if (!ports)
		return 0;
	u16 *checksum = (void *)ports + offset, half = half_of(fold16((u16)~ports[!outbound] + htons(port)));

	ports[!outbound] = htons(port);
	if (rare(!*checksum && p->ip.protocol == PROTO_UDP))
		return 0;
	*checksum = fold16(*checksum + (u16)~half);
	return half;
}

/* Ends all views. */
INLINE verdict finish_transport(struct __sk_buff *skb, const struct packet *p, u64 change)
{
	u32 at = p->transport + checksum_offset(p->ip.protocol);
	u64 flags = p->ip.protocol == PROTO_UDP ? BPF_F_MARK_MANGLED_0 : 0;

	return helper(bpf_l4_csum_replace(skb, at, 0, fold32(change), flags | BPF_F_PSEUDO_HDR));
}

/* Writes the header with its checksum, a word at a time. */
INLINE void write_ipv4_header(be32 *word, const struct ipv4 *ip)
{
	be32 first = htonl(0x45 << 24 | ip->tos << 16 | ntohs(ip->length));
	be32 second = htonl(ntohs(ip->id) << 16 | ntohs(ip->fragment));
	be16 third = htons(ip->ttl << 8 | ip->protocol);

	word[0] = first;
	word[1] = second;
	((be16 *)word)[4] = third;
	((be16 *)word)[5] = ~fold((u64)first + second + third + ip->source + ip->destination);
	word[3] = ip->source;
	word[4] = ip->destination;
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
