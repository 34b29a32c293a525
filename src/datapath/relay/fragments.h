/*
 * Reassembly within each sender's quota, and sending a datagram's fragments, one piece a turn of the loop device.
 *
 * A sender pays for each piece that it stores, and is paid back for each that leaves. What is never paid back comes
 * back slowly, as the pieces expire. So a sender holds at most twice its quota, however fast it sends.
 */
#pragma once

#include "fragments/refragment.h"
#include "relay/limits.h"
#include "relay/stages.h"

enum { PIECES_PER_SENDER = STORED_PIECES / 32 };
#define PIECE_COST (REASSEMBLY_TIME_NS / PIECES_PER_SENDER)

/* What the start of a datagram carries at its end from turn to turn, because other packets pass in between. */
struct trailer {
	struct progress progress;
	struct address6 sender;
	u32 next_stage;
};

INLINE verdict pay_for_pieces(const struct errand *errand, u32 length)
{
	const struct bucket_key key = { FOR_PIECES, errand->sender };

	return spend(&key, (length + PIECE - 1) / PIECE * PIECE_COST, REASSEMBLY_TIME_NS) ? GO : DROP_FRAGMENT_QUOTA;
}

INLINE void pay_back_piece(const struct address6 *sender)
{
	u64 *full_at = bpf_map_lookup_elem(&mapce_buckets, &(struct bucket_key){ FOR_PIECES, *sender });

	if (full_at && *full_at >= PIECE_COST)
		*full_at -= PIECE_COST;
}

/* The shared steps count incomplete datagrams for the relay as a whole. This moves their count to the rule's row. */
INLINE verdict note_incomplete(const struct errand *errand, verdict outcome)
{
	struct counters *counters = local_counters();

	if (counters && counters->value[DROP_INCOMPLETE]) {
		count_drops(errand->row, DROP_INCOMPLETE, counters->value[DROP_INCOMPLETE]);
		counters->value[DROP_INCOMPLETE] = 0;
	}
	return outcome;
}

INLINE verdict gather4(struct __sk_buff *skb, const struct errand *errand, struct packet *p, enum stage stage)
{
	TRY(pay_for_pieces(errand, p->length));
	return note_incomplete(errand, reassemble_ipv4(skb, p, stage, &errand->sender, config.translates));
}

INLINE verdict gather6(struct __sk_buff *skb, const struct errand *errand, struct ipv6 *ip6, const struct extension *header)
{
	TRY(pay_for_pieces(errand, ntohs(ip6->length)));
	return note_incomplete(errand, reassemble_ipv6(skb, ip6, header));
}

INLINE verdict in_ipv4_fragments(const struct packet *p, u32 mtu)
{
	u32 header = ipv4_header_length(&p->ip);

	return in_fragments(p, (struct cut){ .ipv4_at = ETHERNET, .payload_at = ETHERNET + header, .room = mtu - header });
}

INLINE verdict append_trailer(struct __sk_buff *skb, const struct trailer *trailer)
{
	u32 end = skb->len;

	TRY(set_length(skb, end + sizeof(*trailer)));
	return store(skb, end, trailer, sizeof(*trailer));
}

/* Follows REFRAGMENTING. The first piece has left the map by now. */
INLINE verdict start_cutting(struct __sk_buff *skb, const struct errand *errand)
{
	USE_SCRATCH(s);

	pay_back_piece(&errand->sender);
	return append_trailer(skb, &(struct trailer){ s->progress, errand->sender, errand->next_stage });
}

/* One turn: takes a piece from the map, or passes on a copy of the buffer that holds one fragment, or both. */
INLINE verdict cut(struct __sk_buff *skb, const struct errand *errand)
{
	USE_SCRATCH(s);
	struct trailer trailer;
	struct progress *d = &trailer.progress;

	TRY(load(skb, skb->len - sizeof(trailer), &trailer, sizeof(trailer)));
	TRY(set_length(skb, skb->len - sizeof(trailer)));
	if (has_room(skb, d)) {
		TRY(take_piece(skb, d, skb->len));
		pay_back_piece(&trailer.sender);
	}
	if (!has_room(skb, d)) {
		u32 end = min(skb->len, d->payload_at + d->fragment_size), excess = skb->len - end;

		TRY(load_some(skb, end, s->piece.data, excess, PIECE));
		TRY(set_length(skb, end));
		TRY(label_fragment(skb, d, d->more | excess));
		TRY(write_label(skb, trailer.next_stage, errand->row));
		bpf_clone_redirect(skb, config.loop_ifindex, BPF_F_INGRESS);
		if (!(d->more | excess) || !d->fragment_size)
			return CONSUMED;
		d->sent += d->fragment_size;
		TRY(set_length(skb, d->payload_at + excess));
		TRY(store_some(skb, d->payload_at, s->piece.data, excess, PIECE));
	}
	return append_trailer(skb, &trailer);
}
