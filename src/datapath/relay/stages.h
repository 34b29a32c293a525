/*
 * The slow path's programs sit on the ingress of the loop device, and a packet passes there once for each stage. Its
 * Ethernet header says which is next. Packets enter through the inlet, the other end of that veth pair, which has no
 * offloads: so the kernel cuts merged packets up and completes their checksums, and the slow path meets neither.
 */
#pragma once

#include "packet/buffer.h"
#include "relay/accounts.h"

enum {
	/* IPv4 for a subscriber. */
	TO_DOWN = 1,
	/* IPv6 for a BR address or a DMR. */
	TO_UP,
	/* Ready to be routed. */
	TO_SEND,
	/* The start of a datagram that leaves in fragments. */
	TO_CUT,
	STAGE_MASK = 7,

	/* It comes from this relay, which has lowered its TTL already. */
	TURNED = 8,
	/* The relay made it, so it is no subscriber's traffic. */
	OWN = 16,
	/* It is whole, and has to leave in fragments. */
	OVERSIZE = 32,
};

/* In the place of the Ethernet addresses. */
struct label {
	u8 local_unicast, stage;
	u16 row;
};

INLINE struct ethernet ethernet_header(u16 type)
{
	return (struct ethernet){ .type = htons(type) };
}

INLINE verdict write_label(struct __sk_buff *skb, u32 stage, u32 row)
{
	return store(skb, 0, &(struct label){ 2, stage, row }, sizeof(struct label));
}

/* Returns the stage with its flags, or 0 for what the kernel itself has sent through the inlet. */
INLINE u32 read_label(struct __sk_buff *skb, struct errand *errand)
{
	struct label label;

	if (load(skb, 0, &label, sizeof(label)) || label.local_unicast != 2)
		return 0;
	*errand = (struct errand){ .row = label.row, .next_stage = TO_SEND };
	return label.stage;
}

INLINE int enter_slow_path(struct __sk_buff *skb, u32 stage)
{
	add_to_counter(COUNT_SLOW_PACKETS, segments(skb));
	return write_label(skb, stage, 0) ? discard(0, DROP_KERNEL_REFUSED) : bpf_redirect(config.inlet_ifindex, 0);
}

INLINE int pass_on(struct __sk_buff *skb, const struct errand *errand, u32 stage)
{
	if (write_label(skb, stage, errand->row))
		return discard(errand->row, DROP_KERNEL_REFUSED);
	return bpf_redirect(config.loop_ifindex, BPF_F_INGRESS);
}
