/*
 * Only a datagram's first fragment has ports, and only all of them together give its length and sum. So fragments wait
 * here as pieces. Once all have come, the buffer becomes the start of the whole datagram and takes the ordinary path;
 * refragment.h then sends the rest after it. Pieces that overlap never add up to a datagram (RFC 5722).
 */
#pragma once

#include "packet/checksum.h"
#include "packet/counters.h"

/* A role that serves more than one home sets its own. */
#ifndef STORED_PIECES
#define STORED_PIECES 1024
#endif

enum stage { STAGE_OUTBOUND, STAGE_INBOUND_IPV6, STAGE_INBOUND_IPV4 };
#define REASSEMBLY_TIME_NS 5000000000ull

struct datagram_key {
	/* Keeps one peer's fragments out of another's datagrams. */
	struct address6 sender;
	be32 source, destination, id;
	u16 protocol, stage;
};

struct fragment {
	u32 at, offset, length;
	bool more;
	u8 ecn;
};

#define REASSEMBLY_MAP(name, key, value)                  \
	struct {                                          \
		__uint(type, BPF_MAP_TYPE_LRU_HASH);      \
		__uint(max_entries, STORED_PIECES);       \
		__uint(key_size, sizeof(key));            \
		__uint(value_size, sizeof(value));        \
	} name SEC(".maps")

REASSEMBLY_MAP(mapce_tallies, struct datagram_key, struct tally);
REASSEMBLY_MAP(mapce_pieces, struct piece_key, struct piece);

/* A tally that has expired starts anew with another token, which orphans its pieces. */
INLINE struct tally *open_tally(struct scratch *s, const struct datagram_key *key)
{
	struct tally *tally = bpf_map_lookup_elem(&mapce_tallies, key);
	u64 now = bpf_ktime_get_ns();

	if (tally && tally->started + REASSEMBLY_TIME_NS > now)
		return tally;
	s->tally = (struct tally){ .started = now, .random = bpf_get_prandom_u32() | 1 };
	count(DROP_INCOMPLETE);
	bpf_map_update_elem(&mapce_tallies, key, &s->tally, BPF_ANY);
	return bpf_map_lookup_elem(&mapce_tallies, key);
}

/*
 * The fragments of one datagram hash to one CPU, so the tally goes without the atomic instructions that 32-bit ARM
 * lacks. Should two CPUs meet here all the same, the datagram is lost, and nothing worse.
 */
INLINE verdict store_pieces(struct __sk_buff *skb, struct scratch *s, struct tally *tally, const struct fragment *f,
			    bool with_sum)
{
	struct piece_key *key = &s->progress.next;

	key->token[0] = tally->started;
	key->token[1] = tally->random;
	s->cursor = 0;
#pragma nounroll
	for (int i = 0; i < PIECES_PER_PACKET; i++) {
		reload();
		if (s->cursor == f->length)
			break;
		u32 at = f->at + s->cursor;

		key->offset = f->offset + s->cursor;
		s->piece.length = min(f->length - s->cursor, PIECE);
		s->cursor += s->piece.length;
		s->piece.more = f->more | (s->cursor != f->length);
		reload();
		TRY(with_sum ? sum_bytes(skb, s, at, s->piece.length) :
			       load_some(skb, at, s->piece.data, s->piece.length, PIECE));
		/* A duplicate. */
		if (bpf_map_update_elem(&mapce_pieces, key, &s->piece, BPF_NOEXIST))
			return CONSUMED;
		tally->received += s->piece.length;
		tally->sum += with_sum ? fold(s->sum) : 0;
	}
	return GO;
}

/* Moves the next piece from the map to the buffer at `offset`. */
INLINE verdict take_piece(struct __sk_buff *skb, struct progress *d, u32 offset)
{
	const struct piece *piece = bpf_map_lookup_elem(&mapce_pieces, &d->next);

	if (!piece)
		return DROP_BAD_FRAGMENT;
	u32 length = piece->length;

	d->more = piece->more;
	TRY(set_length(skb, offset + length));
	TRY(store_some(skb, offset, piece->data, length, PIECE));
	/* If it has been evicted meanwhile, what was copied may be another's. */
	if (bpf_map_delete_elem(&mapce_pieces, &d->next))
		return DROP_BAD_FRAGMENT;
	d->next.offset += length;
	return GO;
}

/* Returns CONSUMED while a fragment is missing. Otherwise s->tally describes the whole datagram. */
INLINE verdict reassemble(struct __sk_buff *skb, struct scratch *s, const struct datagram_key *key,
			  const struct fragment *f, bool with_sum)
{
	u32 end = f->offset + f->length;

	if (f->length - 1 >= PIECES_PER_PACKET * PIECE || (f->more && f->length % 8) || end > MAX_LENGTH)
		return DROP_BAD_FRAGMENT;
	count(COUNT_FRAGMENTS_RECEIVED);
	struct tally *tally = open_tally(s, key);

	if (!tally)
		return DROP_KERNEL_REFUSED;
	TRY(store_pieces(skb, s, tally, f, with_sum));
	if (!f->more) {
		if (tally->length)
			return DROP_BAD_FRAGMENT;
		tally->length = end;
	}
	tally->largest = max(tally->largest, f->length);
	/* RFC 3168 5.3: a congestion mark on any fragment marks the whole. */
	if (f->ecn == ECN_CE)
		tally->ecn = ECN_CE;
	tally->ends ^= (f->offset * tally->random) ^ (end * tally->random);
	if (tally->received != tally->length || tally->ends != tally->length * tally->random)
		return CONSUMED;

	s->tally = *tally;
	bpf_map_delete_elem(&mapce_tallies, key);
	/* Nothing runs when a tally expires or is evicted, so each datagram counts as lost until it is whole. */
	add_to_counter(DROP_INCOMPLETE, -1);
	s->progress.next.offset = 0;
	TRY(take_piece(skb, &s->progress, f->at));
	count(COUNT_REASSEMBLED);
	return GO;
}

/* `with_sum` also sums the payload. ICMP is always summed, so that an error can be verified. */
INLINE verdict reassemble_ipv4(struct __sk_buff *skb, struct packet *p, enum stage stage, const struct address6 *sender,
			       bool with_sum)
{
	USE_SCRATCH(s);
	u32 flags = ntohs(p->ip.fragment);
	struct datagram_key key = { *sender, p->ip.source, p->ip.destination, p->ip.id, p->ip.protocol, stage };
	struct fragment f = { p->transport, (flags & IPV4_OFFSET) * 8, p->length, flags & IPV4_MF, p->ip.tos & ECN_MASK };

	TRY(reassemble(skb, s, &key, &f, with_sum || p->ip.protocol == PROTO_ICMP));

	u32 total = ipv4_header_length(&p->ip) + s->tally.length;
	u64 old = sum_ipv4(&p->ip);

	if (total > MAX_LENGTH)
		return DROP_BAD_FRAGMENT;
	p->ip.tos |= s->tally.ecn;
	p->ip.length = htons(total);
	p->ip.fragment &= htons(IPV4_DF);
	reseal_ipv4(&p->ip, old);
	p->length = s->tally.length;
	p->reassembled = true;
	return store(skb, ETHERNET, &p->ip, IPV4);
}

/* The Fragment header has left the buffer and `ip6`. */
INLINE verdict reassemble_ipv6(struct __sk_buff *skb, struct ipv6 *ip6, const struct extension *header)
{
	USE_SCRATCH(s);
	u32 flags = ntohs(header->offset);
	const be32 *to = ip6->destination.word;
	struct datagram_key key = { ip6->source, to[2], to[3], header->id, ip6->next, STAGE_INBOUND_IPV6 };
	struct fragment f = {
		ETHERNET + IPV6, flags & IPV6_OFFSET, ntohs(ip6->length), flags & IPV6_MORE, traffic_class(ip6) & ECN_MASK,
	};

	TRY(reassemble(skb, s, &key, &f, false));
	ip6->version_class_label |= version_and_class(s->tally.ecn);
	ip6->length = htons(s->tally.length);
	return store(skb, ETHERNET, ip6, IPV6);
}
