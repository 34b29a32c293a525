/* Token buckets, which keep one sender from taking all the fragment memory or all the ICMP errors. */
#pragma once

#include "relay/subscribers.h"

enum purpose { FOR_PIECES, FOR_ERRORS, FOR_ALL_ERRORS };

struct bucket_key {
	u32 purpose;
	struct address6 sender;
};

/* The time at which each bucket is full again. Two CPUs may spend one token, which is cheaper than a lock. */
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, STORED_PIECES);
	__uint(key_size, sizeof(struct bucket_key));
	__uint(value_size, sizeof(u64));
} mapce_buckets SEC(".maps");

/* A full bucket holds `depth` nanoseconds' worth. A cost of 0 only asks whether anything is left. */
INLINE bool spend(const struct bucket_key *key, u64 cost, u64 depth)
{
	u64 *full_at = bpf_map_lookup_elem(&mapce_buckets, key), now = bpf_ktime_get_ns();

	if (!full_at) {
		now += cost;
		bpf_map_update_elem(&mapce_buckets, key, &now, BPF_ANY);
		return true;
	}
	if (*full_at >= now + depth)
		return false;
	*full_at = max(*full_at, now) + cost;
	return true;
}

INLINE void set_sender4(struct errand *errand, be32 address)
{
	errand->sender = (struct address6){ { 0, 0, htonl(0xffff), address } };
}

/* A subscriber is one sender, whichever address of its prefix it uses. So is any other /48. */
INLINE void set_sender6(struct errand *errand, const struct rule *rule, const struct address6 *address)
{
	u32 length = rule ? rule->prefix6_length + rule->ea_length : 48;
	u64 high = high_half(address), low = length > 64 ? low_half(address) & ~0ull << ((128 - length) & 63) : 0;

	if (length < 64)
		high &= ~(~0ull >> length);
	errand->sender = (struct address6){ { high >> 32, high, low >> 32, low } };
}

/* RFC 4443 2.4 (f), RFC 7596 9. One sender gets a tenth of the rate, and a burst is a quarter of a second's worth. */
INLINE bool may_send_error(const struct errand *errand)
{
	const u64 burst = 250000000, interval = config.icmp_interval;
	const struct bucket_key all = { .purpose = FOR_ALL_ERRORS }, own = { FOR_ERRORS, errand->sender };

	/* Asking for all first keeps a flood from many addresses from filling the map. */
	if (interval && spend(&all, 0, burst) && spend(&own, 10 * interval, burst) && spend(&all, interval, burst))
		return true;
	count(COUNT_ERRORS_SUPPRESSED);
	return false;
}
