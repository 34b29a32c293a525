/* Per-CPU counters, so that cores share nothing. The map outlives a change of program. */
#pragma once

#include "packet/headers.h"

struct counters {
	u64 value[COUNTERS];
};

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__uint(key_size, sizeof(u32));
	__uint(value_size, sizeof(struct counters));
} mapce_counters SEC(".maps");

INLINE struct counters *local_counters(void)
{
	u32 zero = 0;

	return bpf_map_lookup_elem(&mapce_counters, &zero);
}

INLINE void add_to_counter(u64 counter, int amount)
{
	struct counters *counters = local_counters();

	opaque(counter);
	if (counters && counter < COUNTERS)
		counters->value[counter] += amount;
}

INLINE void count(u64 counter)
{
	add_to_counter(counter, 1);
}

/* The packets on the wire. Ask before a header is added or removed, which makes the kernel forget their number. */
INLINE u32 segments(const struct __sk_buff *skb)
{
	return rare(skb->gso_size) ? max(skb->gso_segs, 1) : 1;
}

/* `counter` is COUNT_TX_PACKETS or COUNT_RX_PACKETS; the counter of bytes follows it. */
INLINE void count_traffic(struct counters *counters, const struct __sk_buff *skb, enum counter counter, u32 packets)
{
	if (counters) {
		counters->value[counter] += packets;
		counters->value[counter + 1] += skb->len - ETHERNET;
	}
}

/* A hairpin says nothing of the line, so a dead one does not seem to receive. */
INLINE void count_incoming(const struct __sk_buff *skb, u32 packets, bool hairpin)
{
	if (rare(hairpin))
		add_to_counter(COUNT_HAIRPINNED, packets);
	else
		count_traffic(local_counters(), skb, COUNT_RX_PACKETS, packets);
}
