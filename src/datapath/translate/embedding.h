/* IPv4 addresses inside an IPv6 prefix (RFC 6052). */
#pragma once

#include "packet/address.h"

/* RFC 6052 2.2: below /96 the IPv4 address starts in the high half and skips bits 64 to 71. */
INLINE void embed(struct address6 *prefix, u32 length, be32 ipv4)
{
	if (length == 96) {
		prefix->word[3] = ipv4;
		return;
	}
	u64 spread = (u64)ntohl(ipv4) << (64 - length);

	prefix->word[1] |= htonl(spread >> 32);
	set_low_half(prefix, (spread & 0xffffffff) << 24);
}

INLINE be32 embedded(const struct address6 *address, u32 length)
{
	if (length == 96)
		return address->word[3];
	u64 spread = (u64)ntohl(address->word[1]) << 32 | (u32)(low_half(address) >> 24);

	return htonl(spread >> (64 - length));
}

INLINE bool within(u32 address, u32 prefix, u32 length)
{
	return address >> (32 - length) == prefix >> (32 - length);
}

/* RFC 6052 3.1: the well-known prefix takes no private, shared, link-local or benchmarking address. */
INLINE bool is_global(be32 address)
{
	u32 a = ntohl(address);

	return !(a >> 24 == 10 || within(a, 0xac100000, 12) || within(a, 0xc0a80000, 16) || within(a, 0x64400000, 10) ||
		 within(a, 0xa9fe0000, 16) || within(a, 0xc6120000, 15));
}
