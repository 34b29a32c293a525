/*
 * One cached flow. No lock guards it: routers' JITs lack atomic operations and barriers, and a lock would make the
 * cores wait for each other. A reader works on a copy, which counts only if its seal fits.
 */
#pragma once

#include "packet/packet.h"

typedef const volatile struct cache *cache_t;

/* In ticks of 67 ms. An entry lasts a second, and from half its life on it is due for renewal. */
enum { TICK_SHIFT = 26, LIFE = 15, RENEWAL = 7, LATE_RENEWAL = 11 };
/* No route has a smaller MTU; it is Linux's min_pmtu. */
enum { ALWAYS_FITS = 552 };

/* Where a packet comes from. NAT gives the subscriber's end another address and port on each side. */
enum origin { FROM_LAN, FROM_WAN, ORIGINS };

struct key {
	be32 remote;
	/* The protocol, above the remote port. */
	u32 service;
	be32 address;
	u32 port;
};

/* Both Ethernet addresses, split as a frame's alignment allows. All zeros if the kernel has to find the next hop. */
struct link {
	u32 middle[2];
	u16 first, last;
};

/* What the ordinary path did with a packet from one side. */
struct way {
	u32 learned;
	/* The LAN device, by which packets come or leave. */
	u32 device;
	struct link link;
	/*
	 * The length that the ordinary path has shown to fit, above the DSCP and TTL that a packet must have. No helper
	 * tells a route's own MTU. 0 bars the way until its life is over.
	 */
	u32 shape;
	u32 seal;
};

struct flow {
	be32 remote;
	u32 service;
	be32 address[ORIGINS];
	u16 port[ORIGINS];
	struct way way[ORIGINS];
	/* The tick of the last attempt at renewal. */
	u16 asked[ORIGINS];
};

/* A way, with the address and port that it gives a packet. */
struct hit {
	struct way way;
	be32 address;
	u32 port;
};

INLINE u32 ticks(void)
{
	return bpf_ktime_get_coarse_ns() >> TICK_SHIFT;
}

INLINE struct key key_of(const struct ends *ends, u8 protocol)
{
	return (struct key){ ends->remote, (u32)protocol << 16 | ends->remote_port, ends->local, ends->local_port };
}

INLINE u32 dscp_and_ttl(u8 tos, u8 ttl)
{
	return (tos & ~ECN_MASK) << 8 | ttl;
}

/* A term of the NH hash (RFC 4418 5.2.2). Two inputs have the same sum of terms for one in 2^32 keys. */
INLINE u64 term(u32 a, u32 key_a, u32 b, u32 key_b)
{
	return (u64)(a + key_a) * (b + key_b);
}

INLINE u32 squeeze(u64 sum)
{
	return sum ^ sum >> 32;
}

/* The secret keeps outsiders from aiming at one bucket. */
INLINE u32 hash_of(cache_t cache, const struct key *key)
{
	const volatile be32 *secret = cache->secret.word;

	return squeeze(term(key->remote, secret[0], key->service, secret[1]) +
		       term(key->address, secret[2], key->port, secret[3])) * 0x9e3779b1;
}

INLINE u32 seal_words(u32 a, u32 b, u32 c, u32 d, u32 e, u32 f, u32 g, u32 h)
{
	return squeeze(term(a, 0x428a2f98, b, 0x71374491) + term(c, 0x35c0fbcf, d, 0x69b5dba5) +
		       term(e, 0x3956c25b, f, 0x59f111f1) + term(g, 0x123f82a4, h, 0x2b1c5ed5));
}

/* `hash` is that of the key by which the packet finds the flow. */
INLINE u32 seal_of(const struct hit *hit, u32 hash)
{
	const struct way *way = &hit->way;

	return hash + seal_words(hit->address, hit->port, way->learned, way->device, way->link.middle[0],
				 way->link.middle[1], *(const u32 *)&way->link.first, way->shape);
}

INLINE bool is_named(const struct flow *flow, enum origin side, const struct key *key)
{
	return flow->port[side] == key->port && flow->service == key->service && flow->remote == key->remote &&
	       flow->address[side] == key->address;
}

INLINE bool is_live(const struct way *way, u32 now)
{
	return now - way->learned < LIFE && way->shape;
}

INLINE bool is_barred(const struct way *way, u32 now)
{
	return now - way->learned < LIFE && !way->shape;
}

/* Copies the way from `side`, and says whether the copy is whole and in force. */
INLINE bool follow(struct hit *hit, const struct flow *flow, enum origin side, u32 hash, u32 now)
{
	*hit = (struct hit){ flow->way[side], flow->address[!side], flow->port[!side] };
	reload();
	return now - hit->way.learned < LIFE && hit->way.seal == seal_of(hit, hash);
}

/* True once a tick, for as long as the way is due. It waits a while for a packet that renews its whole length. */
INLINE bool asks_again(struct flow *flow, const struct hit *hit, enum origin side, u32 length, u32 now)
{
	u32 age = now - hit->way.learned;

	if (!rare(age >= RENEWAL) || flow->asked[side] == (u16)now)
		return false;
	if (age < LATE_RENEWAL && max(length, ALWAYS_FITS) < hit->way.shape >> 16)
		return false;
	flow->asked[side] = now;
	return true;
}

/* Ends both ways. With the present time for `since`, they also stay barred for a life. */
INLINE void end_ways(struct flow *flow, u32 since)
{
	for (int side = 0; side < ORIGINS; side++) {
		flow->way[side].shape = 0;
		flow->way[side].learned = since;
	}
}

INLINE struct link link_of(const u8 *destination, const u8 *source)
{
	const u16 *to = (const u16 *)destination, *from = (const u16 *)source;
	union {
		struct link link;
		u16 half[6];
	} both = { .half = { to[1], to[2], from[0], from[1], to[0], from[2] } };

	return both.link;
}

INLINE bool is_known(const struct link *link)
{
	return link->middle[0] | link->middle[1];
}

INLINE void write_link(void *frame, const struct link *link, u16 type)
{
	*(u16 *)frame = link->first;
	*(u32 *)(frame + 2) = link->middle[0];
	*(u32 *)(frame + 6) = link->middle[1];
	*(u16 *)(frame + 10) = link->last;
	*(u16 *)(frame + 12) = htons(type);
}
