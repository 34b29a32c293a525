/* The fast path for socket buffers. Merged packets stay merged, and a checksum that is left to a device stays so. */
#pragma once

#include "packet/chain.h"
#include "relay/fast_path.h"
#include "relay/hops.h"

INLINE struct frame frame_of(const struct __sk_buff *skb)
{
	struct frame frame = { .length = skb->len };

	/* As in view(), which has the reason. */
	asm volatile("%0 = *(u32 *)(%1 + %2)" : "=r"(frame.start) : "r"(skb), "i"(offsetof(struct __sk_buff, data)));
	asm volatile("%0 = *(u32 *)(%1 + %2)" : "=r"(frame.end) : "r"(skb), "i"(offsetof(struct __sk_buff, data_end)));
	return frame;
}

/* Only the kernel knows whether a checksum is left to a device, and asking it costs more than the sum. */
INLINE verdict change_pseudo_header(struct __sk_buff *skb, const u32 at, const struct crossing *c, u64 old, u64 new)
{
	struct frame frame = frame_of(skb);

	if (rare(skb->gso_size || may_be_partial(c, old)))
		return finish_transport(skb, &c->p, change(old, new));
	return write_checksum(frame.start, frame.end, at, c, change(old, new)) ? GO : DROP_KERNEL_REFUSED;
}

INLINE verdict rewrite_down(struct __sk_buff *skb, const struct crossing *c, struct macs macs)
{
	TRY(settle_chain(skb, TUNNEL, false));
	if (c->translate) {
		TRY(change_pseudo_header(skb, ETHERNET + IPV4, c, pseudo4(&c->p), pseudo6(&c->p, &c->ip6)));
		TRY(change_version(skb, ETHERTYPE_IPV6));
	} else {
		TRY(make_room_for_tunnel(skb, TUNNEL, &c->p));
	}
	struct frame frame = frame_of(skb);

	return write_down(frame.start, frame.end, c, macs) ? GO : DROP_KERNEL_REFUSED;
}

INLINE verdict rewrite_up(struct __sk_buff *skb, const struct crossing *c, struct macs macs, u64 old)
{
	if (c->translate) {
		TRY(change_pseudo_header(skb, ETHERNET + IPV6, c, old, pseudo4(&c->p)));
		TRY(change_version(skb, ETHERTYPE_IPV4));
	} else {
		TRY(helper(bpf_skb_adjust_room(skb, ETHERNET + IPV4 - c->p.transport, BPF_ADJ_ROOM_MAC,
					       ADJUST_KEEP_OFFLOADS | ADJUST_DECAP_IPV4)));
		TRY(point_at_transport(skb));
	}
	struct frame frame = frame_of(skb);

	return write_up(frame.start, frame.end, c, macs) ? settle_chain(skb, TUNNEL, false) : DROP_KERNEL_REFUSED;
}

/* Returns TC_CONTINUE, with the packet untouched, if it cannot finish it. */
INLINE int tc_fast(struct __sk_buff *skb, struct core *core, const enum direction direction)
{
	struct frame frame = frame_of(skb);
	struct crossing c = {};
	u64 old = 0;
	long result = BPF_FIB_LKUP_RET_SUCCESS;
	bool direct = true;

	if (!(direction == UPSTREAM ? plan_up(frame, &c) : plan_down(frame, &c)))
		return TC_CONTINUE;
	u32 packets = segments(skb), segment = min(segment_length(skb, &c.p), c.p.length);
	u32 bytes = IPV4 + c.p.length + (rare(packets > 1) ? (packets - 1) * (IPV4 + segment - skb->gso_size) : 0);
	u32 length = direction == UPSTREAM ? IPV4 + segment : length_down(&c, segment);
	struct hop_key key = hop_key(&c.p);
	struct hop *hop = hop_for(key);

	if (rare(!length || !hop))
		return TC_CONTINUE;
	if (direction == UPSTREAM && c.translate) {
		old = pseudo6(&c.p, frame.start + ETHERNET);
		complete_ipv4(core, &c.p, segment);
	}
	if (!is_known(hop, key, length)) {
		result = direction == UPSTREAM ? route4(skb, &core->route, &c.p, length) : route6(skb, &core->route, &c.ip6, length);
		if (rare(!has_way(result)))
			return TC_CONTINUE;
		direct = may_send_directly(core, &core->route, result, HOOK_TC, direction);
		/* Where the kernel is to write the addresses, this only supplies some that it will replace. */
		remember(hop, key, direct ? length : 0, &core->route);
	}
	struct macs macs = { hop->source, hop->destination };
	verdict outcome = direction == UPSTREAM ? rewrite_up(skb, &c, macs, old) : rewrite_down(skb, &c, macs);

	if (rare(outcome != GO))
		return discard(c.row, outcome);
	count_relayed(c.row, direction, packets, bytes);
	return direct ? bpf_redirect(hop->ifindex, 0) : send_by_neighbour(&core->route, result, direction);
}
