/* The counters of each rule. These maps outlive a change of rules, in which a rule keeps its row. */
#pragma once

#include "relay/settings.h"

struct traffic {
	struct {
		u64 packets, bytes;
	} direction[DIRECTIONS];
};

ARRAY(mapce_traffic, BPF_MAP_TYPE_PERCPU_ARRAY, ROWS, sizeof(struct traffic));
/* Shared by the CPUs: a copy for each would make `status` read gigabytes on a large machine. */
ARRAY(mapce_drops, BPF_MAP_TYPE_ARRAY, ROWS, sizeof(struct counters));

INLINE void count_relayed(u32 row, enum direction direction, u32 packets, u32 bytes)
{
	struct traffic *traffic = bpf_map_lookup_elem(&mapce_traffic, &row);

	if (traffic) {
		traffic->direction[direction].packets += packets;
		traffic->direction[direction].bytes += bytes;
	}
}

INLINE void count_drops(u32 row, u64 reason, __s64 amount)
{
	struct counters *drops = bpf_map_lookup_elem(&mapce_drops, &row);

	opaque(reason);
	if (drops && reason < COUNTERS)
		__sync_fetch_and_add(&drops->value[reason], amount);
}

INLINE int discard(u32 row, verdict reason)
{
	if (reason == CONSUMED)
		return TC_CONSUMED;
	count_drops(row, reason, 1);
	return TC_DROP;
}
