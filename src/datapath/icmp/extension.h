/* RFC 4884: an error may carry objects, such as MPLS labels, behind its quote. Translation moves that boundary. */
#pragma once

#include "packet/checksum.h"

enum { MIN_QUOTE = 128, MAX_QUOTE = 1016 };

/* RFC 4884 5.1: no quote with an extension is shorter, so a smaller value is junk in a field that was once unused. */
INLINE u32 plausible(u32 quote_length)
{
	return quote_length < MIN_QUOTE ? 0 : quote_length;
}

/* Each is the length of the quote in bytes, or 0 if nothing follows it. */
INLINE u32 quote_length4(const struct icmp *icmp)
{
	return plausible(icmp->byte[1] * 4);
}

INLINE bool is_extensible6(const struct icmp *icmp)
{
	return icmp->type == ICMP6_UNREACHABLE || icmp->type == ICMP6_TIME_EXCEEDED;
}

INLINE u32 quote_length6(const struct icmp *icmp)
{
	return is_extensible6(icmp) ? plausible(icmp->byte[0] * 8) : 0;
}

/*
 * The quote starts at `at` and now has `length` bytes. Pads or cuts it to a whole number of `unit`s and at least 128
 * bytes, with the objects behind it, and sets the header's length `field`.
 */
INLINE verdict place_extension(struct __sk_buff *skb, struct scratch *s, u32 at, u32 length, u32 unit, u8 *field)
{
	if (at + length >= skb->len)
		return GO;
	u32 padded = max(min(length, MAX_QUOTE), MIN_QUOTE) & -unit;

	*field = padded / unit;
	s->cursor = min(skb->len - at - length, PIECE);
	TRY(load_some(skb, at + length, s->piece.data, s->cursor, PIECE));
	TRY(set_length(skb, at + length));
	TRY(set_length(skb, at + padded + s->cursor));
	return store_some(skb, at + padded, s->piece.data, s->cursor, PIECE);
}
