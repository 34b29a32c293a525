/*
 * Prepares a reassembled datagram to leave as fragments, in order. The buffer holds its finished headers and its first
 * piece. The role does the sending.
 */
#pragma once

#include "fragments/reassemble.h"

struct cut {
	u32 ipv4_at, fragment_at, payload_at;
	/* The most payload in one fragment. */
	u32 room;
	/* The sender may know a smaller path MTU, so by default no fragment is larger than its largest was. */
	bool may_grow;
};

/* Leaves the plan in s->progress. */
INLINE verdict in_fragments(const struct packet *p, struct cut cut)
{
	USE_SCRATCH(s);
	struct progress *d = &s->progress;

	d->ipv4_at = cut.ipv4_at;
	d->fragment_at = cut.fragment_at;
	d->payload_at = cut.payload_at;
	d->fragment_size = (cut.may_grow ? cut.room : min(cut.room, s->tally.largest)) & ~7u;
	d->flags = ntohs(p->ip.fragment);
	d->hairpin = p->hairpin;
	d->sent = 0;
	return d->fragment_size ? REFRAGMENTING : DROP_BAD_FRAGMENT;
}

/* Makes the headers describe the payload that the buffer now holds. */
INLINE verdict label_fragment(struct __sk_buff *skb, const struct progress *d, bool more)
{
	struct ipv4 ip;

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

INLINE bool has_room(const struct __sk_buff *skb, const struct progress *d)
{
	return d->more && skb->len < d->payload_at + d->fragment_size;
}
