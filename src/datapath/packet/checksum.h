/* Ones' complement sums (RFC 1071). Words are added as they lie in memory, which works in either byte order. */
#pragma once

#include "packet/buffer.h"
#include "packet/scratch.h"

INLINE u32 fold32(u64 sum)
{
	return (sum + (sum << 32 | sum >> 32)) >> 32;
}

/* For the sum of two halfwords. */
INLINE u16 fold16(u32 sum)
{
	return sum + (sum >> 16);
}

INLINE u16 fold(u64 wide)
{
	u32 sum = fold32(wide);

	return fold16((sum & 0xffff) + (sum >> 16));
}

/* What to add to a sum whose part `old` becomes `new`. */
INLINE u64 change(u64 old, u64 new)
{
	return new + (u32)~fold32(old);
}

INLINE u16 updated(u16 checksum, u64 delta)
{
	return ~fold((u16)~checksum + delta);
}

INLINE u64 sum_address6(const struct address6 *a)
{
	return (u64)a->word[0] + a->word[1] + a->word[2] + a->word[3];
}

/* The part of the pseudo-header that both versions share. */
INLINE u64 sum_length_and_protocol(u32 length, u8 protocol)
{
	return (u64)htons(length) + htons(protocol);
}

/* The pseudo-headers' sums as far as they differ. ICMP has none, while ICMPv6 has a whole one. */
INLINE u64 pseudo4(const struct packet *p)
{
	return p->ip.protocol == PROTO_ICMP ? 0 : (u64)p->ip.source + p->ip.destination;
}

INLINE u64 pseudo6(const struct packet *p, const struct ipv6 *ip6)
{
	u64 sum = sum_address6(&ip6->source) + sum_address6(&ip6->destination);

	return p->ip.protocol == PROTO_ICMP ? sum + sum_length_and_protocol(p->length, PROTO_ICMP6) : sum;
}

/* The fields of the fixed header, less the checksum. */
INLINE u64 sum_ipv4(const struct ipv4 *ip)
{
	return (u64)htons(ip->version_length << 8 | ip->tos) + ip->length + ip->id + ip->fragment +
	       htons(ip->ttl << 8 | ip->protocol) + ip->source + ip->destination;
}

/* For a header that we built. */
INLINE void seal_ipv4(struct ipv4 *ip)
{
	ip->checksum = ~fold(sum_ipv4(ip));
}

/* For a header that we changed. It may have options, and if it arrived damaged it stays so. */
INLINE void reseal_ipv4(struct ipv4 *ip, u64 old_sum)
{
	ip->checksum = updated(ip->checksum, change(old_sum, sum_ipv4(ip)));
}

/* Copies up to a piece's worth of the packet to s->piece, and leaves their sum in s->sum. */
INLINE verdict sum_bytes(struct __sk_buff *skb, struct scratch *s, u32 offset, u64 length)
{
	/* bpf_csum_diff takes at most 512 bytes, in whole words. */
	enum { STEP = 512 };
	be32 *words = (be32 *)s->piece.data;
	u32 sum = 0;

	length--;
	opaque(length);
	if (length >= PIECE)
		return DROP_MALFORMED;
	opaque(length);
	length++;
	TRY(load(skb, offset, words, length));
	__builtin_memset(s->piece.data + length, 0, 3);
	u64 last = (length - 1) | 3;

	if (last >= STEP) {
		sum = bpf_csum_diff(NULL, 0, words, STEP, sum);
		words += STEP / 4;
	}
	if (last >= 2 * STEP) {
		sum = bpf_csum_diff(NULL, 0, words, STEP, sum);
		words += STEP / 4;
	}
	s->sum = bpf_csum_diff(NULL, 0, words, last % STEP + 1, sum);
	return GO;
}

/* The same for any number of bytes, with their sum in s->tally.sum, where reassembly leaves a whole datagram's. */
INLINE verdict sum_all_bytes(struct __sk_buff *skb, struct scratch *s, u32 offset, u32 length)
{
	s->tally.sum = 0;
	s->cursor = 0;
#pragma nounroll
	for (int i = 0; i < PIECES_PER_PACKET; i++) {
		reload();
		if (s->cursor >= length)
			break;
		TRY(sum_bytes(skb, s, offset + s->cursor, min(length - s->cursor, PIECE)));
		s->tally.sum += fold(s->sum);
		s->cursor += PIECE;
	}
	return GO;
}

/* RFC 5508 REQ-3. An error gets a new checksum here, which must not bless a damaged one. */
INLINE verdict verify_sum(struct __sk_buff *skb, struct scratch *s, u32 offset, u32 length, u64 pseudo)
{
	TRY(sum_bytes(skb, s, offset, length));
	return fold(pseudo + s->sum) == 0xffff ? GO : DROP_BAD_CHECKSUM;
}

INLINE verdict seal_icmp(struct __sk_buff *skb, struct scratch *s, u32 offset, u32 length, u64 pseudo)
{
	TRY(store16(skb, offset + offsetof(struct icmp, checksum), 0));
	TRY(sum_bytes(skb, s, offset, length));
	return store16(skb, offset + offsetof(struct icmp, checksum), ~fold(pseudo + s->sum));
}

INLINE u64 pseudo_icmp6(const struct ipv6 *ip6)
{
	return sum_address6(&ip6->source) + sum_address6(&ip6->destination) + ip6->length + htons(PROTO_ICMP6);
}
