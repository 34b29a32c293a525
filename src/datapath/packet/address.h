/* Comparing, copying and classifying addresses. */
#pragma once

#include "packet/headers.h"

/* RFC 7600 4.8: the source of ICMP errors that have no IPv4 address to come from. */
#define DUMMY_ADDRESS htonl(0xc0000008)

INLINE u64 high_half(const struct address6 *a)
{
	return (u64)ntohl(a->word[0]) << 32 | ntohl(a->word[1]);
}

INLINE u64 low_half(const struct address6 *a)
{
	return (u64)ntohl(a->word[2]) << 32 | ntohl(a->word[3]);
}

INLINE void set_low_half(struct address6 *a, u64 half)
{
	a->word[2] = htonl(half >> 32);
	a->word[3] = htonl(half);
}

INLINE void copy_address6(struct address6 *to, const volatile struct address6 *from)
{
	for (int i = 0; i < 4; i++)
		to->word[i] = from->word[i];
}

INLINE bool same_address6(const struct address6 *a, const struct address6 *b)
{
	return !((a->word[0] ^ b->word[0]) | (a->word[1] ^ b->word[1]) | (a->word[2] ^ b->word[2]) |
		 (a->word[3] ^ b->word[3]));
}

INLINE bool matches(const struct address6 *a, const volatile struct address6 *value,
		    const volatile struct address6 *mask)
{
	for (int i = 0; i < 4; i++)
		if ((a->word[i] & mask->word[i]) != value->word[i])
			return false;
	return true;
}

/* Not multicast, and not ::, ::1 or another address that never crosses a link (RFC 4291 2.5). */
INLINE bool is_unicast6(const struct address6 *address)
{
	return address->word[0] && ntohl(address->word[0]) >> 24 != 0xff;
}

/* RFC 1812 5.3.7. */
INLINE bool is_unicast4(be32 address)
{
	u32 first = ntohl(address) >> 24;

	return first != 0 && first != 127 && first < 224;
}
