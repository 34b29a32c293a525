/*
 * Fraglist GRO, which OpenWrt turns on, chains packets that keep their own headers and checksums. Once the first header
 * has changed its size, the kernel must cut the segments anew from that one. Both steps take an IPv4 packet.
 *
 * No step may pull in a part of a merged packet's payload: skb_segment() stops the kernel when it meets such a packet.
 */
#pragma once

#include "packet/parse.h"
#include "packet/transport.h"

INLINE u64 pseudo_header(const struct packet *p)
{
	return pseudo4(p) + sum_length_and_protocol(p->length, p->ip.protocol);
}

/* Negative unless the packet carries a network card's sum of its bytes. */
INLINE __s64 card_sum(struct __sk_buff *skb)
{
	return bpf_csum_update(skb, 0);
}

/*
 * GRO has verified each segment, but a chain's checksum and a card's sum are those of its first one. So conntrack and
 * the router's own sockets would take it for damaged. On an egress hook the card's sum covers the Ethernet header too.
 */
INLINE verdict vouch_for_chain(struct __sk_buff *skb, bool on_egress)
{
	struct packet p;
	be32 ethernet[4] = {};
	__s64 sum = card_sum(skb);

	if (sum < 0) {
		/* This leaves a checksum alone that is still to be computed. */
		if (bpf_csum_level(skb, BPF_CSUM_LEVEL_QUERY) < 0)
			bpf_csum_level(skb, BPF_CSUM_LEVEL_INC);
		return GO;
	}
	TRY(parse_ipv4(skb, ETHERNET, &p));
	if (on_egress)
		TRY(load(skb, 0, ethernet, ETHERNET));
	u64 wanted = change(pseudo_header(&p), (u64)ethernet[0] + ethernet[1] + ethernet[2] + ethernet[3]);

	bpf_csum_update(skb, fold32(change((u32)sum, wanted)));
	return GO;
}

/* Any other merged packet has a checksum still to be computed, whose field holds the pseudo-header's sum for all of it. */
INLINE bool is_chain(struct __sk_buff *skb)
{
	struct packet p;
	u16 field;

	if (bpf_csum_level(skb, BPF_CSUM_LEVEL_QUERY) >= 0 || card_sum(skb) >= 0)
		return true;
	if (parse_ipv4(skb, ETHERNET, &p) || (p.ip.protocol != PROTO_TCP && p.ip.protocol != PROTO_UDP))
		return false;
	if (load(skb, p.transport + checksum_offset(p.ip.protocol), &field, sizeof(field)))
		return false;
	return field && field != fold(pseudo_header(&p));
}

/* src/kernel/chains.ts says what each kernel does with a chain. */
INLINE verdict settle_chain(struct __sk_buff *skb, softwire_t wire, bool on_egress)
{
	if (!rare(skb->gso_size))
		return GO;
	TRY(vouch_for_chain(skb, on_egress));
	if (wire->chains == CHAINS_PASS || !is_chain(skb))
		return GO;
	return wire->chains == CHAINS_FLATTEN ? helper(bpf_skb_pull_data(skb, skb->len)) : DROP_KERNEL_REFUSED;
}
