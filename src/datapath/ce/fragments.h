/*
 * Sends a datagram's fragments. The buffer recirculates through the peer device, one piece a turn. A loop would do the
 * same, but the verifier walks every turn of one, and that made loading take half a second.
 */
#pragma once

#include "ce/addresses.h"
#include "fragments/refragment.h"

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__uint(key_size, sizeof(u32));
	__uint(value_size, sizeof(u32));
} mapce_last_id SEC(".maps");

/* RFC 7597 8.3.3, RFC 7599 10.3. Going through the set in turn keeps the reuse of an identifier as late as can be. */
INLINE void take_identifier(struct ipv4 *ip)
{
	u32 *last = bpf_map_lookup_elem(&mapce_last_id, &(u32){ 0 });
	struct port_set set = own_ports();

	if (!config.shared || !last)
		return;
	u32 index = *last + 1 < config.port_count ? *last + 1 : 0;
	be16 id = htons(port_at(&set, index));

	*last = index;
	ip->checksum = updated(ip->checksum, change(ip->id, id));
	ip->id = id;
}

/* Nothing else on the peer device's ingress is addressed to the peer device itself. */
INLINE bool is_recirculated(const struct __sk_buff *skb)
{
	return skb->pkt_type == PACKET_HOST;
}

/* Follows REFRAGMENTING. The packet carries its own progress, because others may pass before its next turn. */
INLINE verdict append_progress(struct __sk_buff *skb)
{
	USE_SCRATCH(s);
	u8 peer[] = { PEER_MAC };
	u32 end = skb->len;

	TRY(set_length(skb, end + sizeof(s->progress)));
	TRY(store(skb, end, &s->progress, sizeof(s->progress)));
	return store(skb, 0, peer, sizeof(peer));
}

/* Sends a copy of the buffer with one fragment's worth of payload, and keeps the excess for the next. */
INLINE verdict send_fragment(struct __sk_buff *skb, struct scratch *s, struct progress *d)
{
	u8 map[] = { MAP_MAC };
	u32 end = min(skb->len, d->payload_at + d->fragment_size), excess = skb->len - end;

	TRY(load_some(skb, end, s->piece.data, excess, PIECE));
	TRY(set_length(skb, end));
	TRY(store(skb, 0, map, sizeof(map)));
	TRY(label_fragment(skb, d, d->more | excess));
	/* IPv4 is ready for the LAN. IPv6 passes the ingress again, because no copy can be sent to a next hop. */
	if (d->ipv4_at == ETHERNET)
		count_incoming(skb, 1, d->hairpin);
	bpf_clone_redirect(skb, config.peer_ifindex, d->ipv4_at == ETHERNET ? 0 : BPF_F_INGRESS);
	if (!(d->more | excess))
		return CONSUMED;
	d->sent += d->fragment_size;
	TRY(set_length(skb, d->payload_at + excess));
	return store_some(skb, d->payload_at, s->piece.data, excess, PIECE);
}

/* Each turn takes a piece from the map or sends some of the buffer, so the turns come to an end. */
INLINE verdict refragment(struct __sk_buff *skb)
{
	USE_SCRATCH(s);
	struct progress *d = &s->progress;

	TRY(load(skb, skb->len - sizeof(*d), d, sizeof(*d)));
	TRY(set_length(skb, skb->len - sizeof(*d)));
	if (!d->fragment_size)
		return DROP_MALFORMED;
	if (has_room(skb, d))
		TRY(take_piece(skb, d, skb->len));
	if (!has_room(skb, d))
		TRY(send_fragment(skb, s, d));
	return REFRAGMENTING;
}
