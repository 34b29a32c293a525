/*
 * The next hops that each CPU has found for tc during the present jiffy. The kernel's own forwarding likewise looks up
 * a route once for a train of packets. Nothing is kept for longer, so no change of route has to be announced.
 */
#pragma once

#include "relay/routes.h"

enum { HOP_BITS = 9 };

/* All that either direction's lookup depends on. */
struct hop_key {
	u64 addresses, rest;
};

struct hop {
	struct hop_key key;
	/* `length` is the longest packet that is known to fit. */
	u32 jiffy, length, ifindex;
	u16 source[3], destination[3];
};

ARRAY(mapce_hops, BPF_MAP_TYPE_PERCPU_ARRAY, 1 << HOP_BITS, sizeof(struct hop));

INLINE struct hop_key hop_key(const struct packet *p)
{
	u32 ports = p->source_port << 16 | p->destination_port;

	return (struct hop_key){ (u64)p->ip.source << 32 | p->ip.destination, (u64)ports << 32 | p->ip.protocol << 8 | p->ip.tos };
}

INLINE struct hop *hop_for(struct hop_key key)
{
	u32 index = (key.addresses ^ key.rest) * 0x9e3779b97f4a7c15 >> (64 - HOP_BITS);

	return bpf_map_lookup_elem(&mapce_hops, &index);
}

INLINE bool is_known(const struct hop *hop, struct hop_key key, u32 length)
{
	return hop->key.addresses == key.addresses && hop->key.rest == key.rest && length <= hop->length &&
	       hop->jiffy == (u32)bpf_jiffies64();
}

INLINE void remember(struct hop *hop, struct hop_key key, u32 length, const struct bpf_fib_lookup *route)
{
	hop->key = key;
	hop->jiffy = bpf_jiffies64();
	hop->length = length;
	hop->ifindex = route->ifindex;
	for (int i = 0; i < 3; i++) {
		hop->source[i] = ((const u16 *)route->smac)[i];
		hop->destination[i] = ((const u16 *)route->dmac)[i];
	}
}
