/*
 * Between the ends that NAT sees and those on the wire. NAT draws from one contiguous range on the inner address; its
 * i-th port is the i-th port of the set. Reserved ports keep their number on the real address. The alias stands for
 * the real address as a remote end, which the kernel would otherwise take for itself.
 */
#pragma once

#include "ce/addresses.h"

/* Trades each reserved port's index for one from the end of the set, past the pool. A value is that index plus one. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, MAX_PORTS / 4);
	__uint(key_size, sizeof(u32));
	__uint(value_size, 4 * sizeof(u16));
} mapce_swaps SEC(".maps");

INLINE u32 swapped(u32 index)
{
	if (!config.has_swaps)
		return index;
	/* Four to an element, because an array rounds its elements up to eight bytes. */
	u32 key = index / 4;
	u16 *row = bpf_map_lookup_elem(&mapce_swaps, &key);
	u32 other = row ? row[index % 4] : 0;

	return other ? other - 1 : index;
}

INLINE verdict ends_to_wire(struct ends *ends, const struct packet *flow)
{
	if (config.hairpin && rare(ends->remote == config.alias))
		ends->remote = config.ipv4;
	if (!config.shared)
		return is_own4(ends->local) ? GO : DROP_NOT_TRANSLATED;
	if (rare(!has_ports(flow)))
		return DROP_NO_PORTS;

	struct port_set set = own_ports();

	if (rare(ends->local != config.inner)) {
		if (ends->local != config.ipv4)
			return DROP_NOT_TRANSLATED;
		return has_port(&set, ends->local_port) ? GO : DROP_SOURCE_PORT;
	}
	u32 index = ends->local_port - POOL_BASE;

	if (rare(index >= config.pool_size))
		return DROP_SOURCE_PORT;
	ends->local = config.ipv4;
	ends->local_port = port_at(&set, swapped(index));
	if (rare(flow->kind != KIND_PORTS))
		ends->remote_port = ends->local_port;
	return GO;
}

/* `for_router` marks a query that the other end began: its identifier is no port of the pool. */
INLINE verdict ends_from_wire(struct ends *ends, const struct packet *flow, bool for_router)
{
	if (rare(!is_own4(ends->local)))
		return DROP_WRONG_ADDRESS;
	if (config.hairpin && rare(ends->remote == config.alias || ends->remote == config.inner))
		return DROP_SPOOFED_ADDRESS;
	if (config.hairpin && rare(ends->remote == config.ipv4))
		ends->remote = config.alias;
	if (!config.shared)
		return GO;
	if (rare(!has_ports(flow)))
		return DROP_NO_PORTS;

	struct port_set set = own_ports();

	if (rare(!has_port(&set, ends->local_port)))
		return DROP_WRONG_PORT;
	u32 index = swapped(index_of(&set, ends->local_port));

	if (rare(index >= config.pool_size || for_router))
		return GO;
	ends->local = config.inner;
	ends->local_port = POOL_BASE + index;
	return GO;
}
