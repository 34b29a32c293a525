/*
 * Sends a reassembled datagram on as fragments, in order. The buffer holds its finished headers and its first piece.
 * It goes round through the peer device, one piece a turn, with its progress appended. A loop would do the same, but
 * the verifier walks every turn of one, and that made loading take half a second.
 */
#pragma once

#include "port_set.h"
#include "reassemble.h"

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

struct cut {
	u32 ipv4_at, fragment_at, payload_at;
	/* The most payload in one fragment. */
	u32 room;
	/* The sender may know a smaller path MTU, so by default no fragment is larger than its largest was. */
	bool may_grow;
};

/* Nothing else on the peer device's ingress is addressed to the peer device itself. */
INLINE bool is_departing(const struct __sk_buff *skb)
{
	return skb->pkt_type == PACKET_HOST;
}

INLINE verdict go_round(struct __sk_buff *skb, const struct departure *d)
{
	u8 peer[] = { PEER_MAC };
	u32 end = skb->len;

	TRY(set_length(skb, end + sizeof(*d)));
	TRY(store(skb, end, d, sizeof(*d)));
	TRY(store(skb, 0, peer, sizeof(peer)));
	return DEPARTING;
}

INLINE verdict in_fragments(struct __sk_buff *skb, const struct packet *p, struct cut cut)
{
	USE_SCRATCH(s);
	struct departure *d = &s->departure;

	d->ipv4_at = cut.ipv4_at;
	d->fragment_at = cut.fragment_at;
	d->payload_at = cut.payload_at;
	d->fragment_size = (cut.may_grow ? cut.room : min(cut.room, s->tally.largest)) & ~7u;
	d->flags = ntohs(p->ip.fragment);
	d->hairpin = p->hairpin;
	d->sent = 0;
	return d->fragment_size ? go_round(skb, d) : DROP_BAD_FRAGMENT;
}

/* Makes the headers describe the payload that the buffer now holds. */
INLINE verdict label_fragment(struct __sk_buff *skb, const struct departure *d, bool more)
{
	u8 map[] = { MAP_MAC };
	struct ipv4 ip;

	TRY(store(skb, 0, map, sizeof(map)));
	if (d->ipv4_at != ETHERNET)
		TRY(store16(skb, ETHERNET + offsetof(struct ipv6, length), htons(skb->len - ETHERNET - IPV6)));
	if (d->fragment_at)
		return store16(skb, d->fragment_at + offsetof(struct extension, offset), htons(d->sent | more));

	TRY(load(skb, d->ipv4_at, &ip, IPV4));
	u32 old = ip.length + ip.fragment;

	ip.length = htons(skb->len - d->ipv4_at);
	ip.fragment = htons((d->flags + d->sent / 8) | (more ? IPV4_MF : 0));
	ip.checksum = updated(ip.checksum, change(old, ip.length + ip.fragment));
	return store(skb, d->ipv4_at, &ip, IPV4);
}

/* Sends a copy of the buffer with one fragment's worth of payload, and keeps the excess for the next. */
INLINE verdict send_fragment(struct __sk_buff *skb, struct scratch *s, struct departure *d)
{
	u32 end = min(skb->len, d->payload_at + d->fragment_size), excess = skb->len - end;

	TRY(load_some(skb, end, s->piece.data, excess, PIECE));
	TRY(set_length(skb, end));
	TRY(label_fragment(skb, d, d->more | excess));
	/* IPv4 is ready for the LAN. IPv6 passes the ingress again, because no copy can be sent to a next hop. */
	if (d->ipv4_at == ETHERNET)
		count_incoming(skb, d->hairpin);
	bpf_clone_redirect(skb, config.peer_ifindex, d->ipv4_at == ETHERNET ? 0 : BPF_F_INGRESS);
	if (!(d->more | excess))
		return CONSUMED;
	d->sent += d->fragment_size;
	TRY(set_length(skb, d->payload_at + excess));
	return store_some(skb, d->payload_at, s->piece.data, excess, PIECE);
}

INLINE bool has_room(const struct __sk_buff *skb, const struct departure *d)
{
	return d->more && skb->len < d->payload_at + d->fragment_size;
}

/* Each turn takes a piece from the map or sends some of the buffer, so the turns come to an end. */
INLINE verdict take_turn(struct __sk_buff *skb)
{
	USE_SCRATCH(s);
	struct departure *d = &s->departure;

	TRY(load(skb, skb->len - sizeof(*d), d, sizeof(*d)));
	TRY(set_length(skb, skb->len - sizeof(*d)));
	if (!d->fragment_size)
		return DROP_MALFORMED;
	if (has_room(skb, d))
		TRY(take_piece(skb, d, skb->len));
	if (!has_room(skb, d))
		TRY(send_fragment(skb, s, d));
	return go_round(skb, d);
}
