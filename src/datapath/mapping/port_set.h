/* RFC 7597 5.1: a port is `offset` bits of block, the PSID, and the place within a range. */
#pragma once

#include "packet/base.h"

struct port_set {
	u32 offset, psid_length, psid;
};

INLINE u32 range_bits(const struct port_set *set)
{
	return 16 - set->offset - set->psid_length;
}

INLINE u32 low_bits(u32 value, u32 count)
{
	return value & ((1u << count) - 1);
}

INLINE u32 psid_of(const struct port_set *set, u32 port)
{
	return low_bits(port >> range_bits(set), set->psid_length);
}

/* With an offset, block 0 belongs to nobody. */
INLINE u32 first_block(const struct port_set *set)
{
	return set->offset ? 1 : 0;
}

INLINE bool has_port(const struct port_set *set, u32 port)
{
	return psid_of(set, port) == set->psid && port >> (16 - set->offset) >= first_block(set);
}

INLINE u32 port_at(const struct port_set *set, u32 index)
{
	u32 bits = range_bits(set), block = (index >> bits) + first_block(set);

	return block << (16 - set->offset) | set->psid << bits | low_bits(index, bits);
}

INLINE u32 index_of(const struct port_set *set, u32 port)
{
	u32 bits = range_bits(set), block = port >> (16 - set->offset);

	return (block - first_block(set)) << bits | low_bits(port, bits);
}
