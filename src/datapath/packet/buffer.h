/* Reading, writing and resizing the socket buffer. */
#pragma once

#include "packet/headers.h"

/* Newer than the kernel headers of Debian 12. */
#define ADJUST_DECAP_IPV4 (1ULL << 7)
#define ADJUST_KEEP_OFFLOADS (BPF_F_ADJ_ROOM_FIXED_GSO | BPF_F_ADJ_ROOM_NO_CSUM_RESET)

INLINE verdict helper(long result)
{
	return result < 0 ? DROP_KERNEL_REFUSED : GO;
}

INLINE verdict load(struct __sk_buff *skb, u32 offset, void *to, u64 size)
{
	return bpf_skb_load_bytes(skb, offset, to, size) < 0 ? DROP_MALFORMED : GO;
}

/* Keeps the packet's sum right where the network card has supplied one. */
INLINE verdict store(struct __sk_buff *skb, u32 offset, const void *from, u64 size)
{
	return helper(bpf_skb_store_bytes(skb, offset, from, size, BPF_F_RECOMPUTE_CSUM));
}

INLINE verdict store16(struct __sk_buff *skb, u32 offset, u16 value)
{
	return store(skb, offset, &value, sizeof(value));
}

/* Writes an Ethernet header and the `size` bytes of headers that follow it in memory. */
INLINE verdict store_frame(struct __sk_buff *skb, const struct ethernet *frame, u64 size)
{
	return store(skb, 0, frame->destination, ETHERNET + size);
}

/*
 * For sizes that the verifier cannot bound by itself. Nothing is copied for a size of 0.
 * Older verifiers learn nothing from `size != 0`, so the bound is on `size - 1`.
 */
INLINE verdict load_some(struct __sk_buff *skb, u32 offset, void *to, u64 size, const u64 limit)
{
	u64 last = size - 1;

	opaque(last);
	if (last >= limit)
		return size ? DROP_MALFORMED : GO;
	opaque(last);
	return load(skb, offset, to, last + 1);
}

INLINE verdict store_some(struct __sk_buff *skb, u32 offset, const void *from, u64 size, const u64 limit)
{
	u64 last = size - 1;

	opaque(last);
	if (last >= limit)
		return size ? DROP_MALFORMED : GO;
	opaque(last);
	return store(skb, offset, from, last + 1);
}

/* Cuts the packet short, or pads it with zeros. */
INLINE verdict set_length(struct __sk_buff *skb, u32 length)
{
	return helper(bpf_skb_change_tail(skb, length, 0));
}

/* Inserts or removes bytes behind the fixed part of the IP header. */
INLINE verdict resize_headers(struct __sk_buff *skb, int change)
{
	return change ? helper(bpf_skb_adjust_room(skb, change, BPF_ADJ_ROOM_NET, ADJUST_KEEP_OFFLOADS)) : GO;
}

/* Makes room for the other version's header, which the caller then writes. */
INLINE verdict change_version(struct __sk_buff *skb, u16 ethertype)
{
	return helper(bpf_skb_change_proto(skb, htons(ethertype), 0));
}
