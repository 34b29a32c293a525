/*
 * The flows, by their name on the WAN. So a port has one owner toward each remote end, and whoever takes it over
 * displaces the last. Packets from the LAN find their flow through an index, which is only a hint.
 */
#pragma once

#include "cache/flow.h"

enum { HINTS = 8 };

struct bucket {
	struct flow flow[CACHE_WAYS];
	/* A flow's number, above the low half of the hash of its name on the LAN. */
	u32 hint[HINTS];
	u16 hinted[HINTS];
};
_Static_assert(sizeof(struct bucket) == CACHE_BUCKET_SIZE, "layout.ts has another size");

/* The control plane supplies a larger one when the cache is on. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__uint(key_size, sizeof(u32));
	__uint(value_size, sizeof(struct bucket));
} mapce_flows SEC(".maps");

INLINE u32 bucket_number(cache_t cache, u32 hash)
{
	return (hash >> 16) * cache->buckets >> 16;
}

INLINE struct bucket *bucket_at(u32 number)
{
	return bpf_map_lookup_elem(&mapce_flows, &number);
}

INLINE struct flow *find_from_wan(cache_t cache, const struct key *key, u32 hash)
{
	struct bucket *bucket = bucket_at(bucket_number(cache, hash));

	if (!bucket)
		return NULL;
#pragma unroll
	for (int i = 0; i < CACHE_WAYS; i++)
		if (is_named(&bucket->flow[i], FROM_WAN, key))
			return &bucket->flow[i];
	return NULL;
}

INLINE struct flow *flow_at(u32 number)
{
	struct bucket *bucket = bucket_at(number / CACHE_WAYS);

	return bucket ? &bucket->flow[number % CACHE_WAYS] : NULL;
}

INLINE struct flow *find_from_lan(cache_t cache, const struct key *key, u32 hash)
{
	const struct bucket *bucket = bucket_at(bucket_number(cache, hash));
	u32 hint = 0;
	int i;

	if (!bucket)
		return NULL;
#pragma unroll
	for (i = 0; i < HINTS; i++)
		if ((u16)(hint = bucket->hint[i]) == (u16)hash)
			break;
	struct flow *flow = i < HINTS ? flow_at(hint >> 16) : NULL;

	return flow && is_named(flow, FROM_LAN, key) ? flow : NULL;
}

/* Takes the place of the same hint, or else that of the oldest, unless it is still in use. */
INLINE void leave_hint(cache_t cache, u32 hash, u32 number, u32 now)
{
	struct bucket *bucket = bucket_at(bucket_number(cache, hash));
	u32 best = 0;

	if (!bucket)
		return;
	/* Each rank ends in its place's number, inverted, so that the first place wins a tie. */
#pragma unroll
	for (u32 i = 0; i < HINTS; i++) {
		u32 age = (u16)bucket->hint[i] == (u16)hash ? 0x10000 : (u16)(now - bucket->hinted[i]);
		u32 rank = age * HINTS + ~i % HINTS;

		opaque(rank);
		best = max(best, rank);
	}
	if (best / HINTS < LIFE)
		return;
	best = ~best;
	opaque(best);
	bucket->hint[best % HINTS] = number << 16 | (u16)hash;
	bucket->hinted[best % HINTS] = now;
}

/* The number of the flow of that name, or else of the place that has been idle longest. Negative if all are live. */
INLINE int place_for(cache_t cache, const struct key *key, u32 now)
{
	u32 number = bucket_number(cache, hash_of(cache, key)), best = 0;
	const struct bucket *bucket = bucket_at(number);

	if (!bucket)
		return -1;
#pragma unroll
	for (u32 i = 0; i < CACHE_WAYS; i++) {
		const struct flow *flow = &bucket->flow[i];
		u32 idle = min(now - flow->way[FROM_LAN].learned, now - flow->way[FROM_WAN].learned);

		if (is_named(flow, FROM_WAN, key))
			return number * CACHE_WAYS + i;
		best = max(best, (idle & 0xfffffff) * CACHE_WAYS + ~i % CACHE_WAYS);
	}
	return best / CACHE_WAYS < LIFE ? -1 : (int)(number * CACHE_WAYS + ~best % CACHE_WAYS);
}

/*
 * Notes that the ordinary path has carried a packet of the flow with these two names. Returns its number if its way
 * from `side` is to be learned. A flow's first packet only names the owner, so one-shot exchanges cost little.
 */
INLINE int claim(cache_t cache, const struct key *lan, const struct key *wan, enum origin side, bool renews, u32 now)
{
	int number = place_for(cache, wan, now);
	struct flow *flow = number < 0 ? NULL : flow_at(number);

	if (!flow)
		return -1;
	if (is_named(flow, FROM_WAN, wan) && is_named(flow, FROM_LAN, lan))
		return is_barred(&flow->way[side], now) || (is_live(&flow->way[side], now) && !renews) ? -1 : number;
	end_ways(flow, now - LIFE);
	flow->remote = wan->remote;
	flow->service = wan->service;
	flow->address[FROM_LAN] = lan->address;
	flow->address[FROM_WAN] = wan->address;
	flow->port[FROM_LAN] = lan->port;
	flow->port[FROM_WAN] = wan->port;
	return -1;
}

/* Opens the way of `hit` to the packets that have `key` on `side`. */
INLINE void admit(cache_t cache, u32 number, enum origin side, const struct key *key, struct hit *hit)
{
	struct flow *flow = flow_at(number);
	u32 hash = hash_of(cache, key);

	if (!flow)
		return;
	hit->way.seal = seal_of(hit, hash);
	flow->way[side] = hit->way;
	if (side == FROM_LAN)
		leave_hint(cache, hash, number, hit->way.learned);
}

/* Returns whether there is such a flow. */
INLINE bool end_flow(cache_t cache, const struct key *wan, u32 since)
{
	struct flow *flow = find_from_wan(cache, wan, hash_of(cache, wan));

	if (flow)
		end_ways(flow, since);
	return flow;
}
