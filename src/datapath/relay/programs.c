/* The border relay's programs; docs/relay.md has the picture. */
#include "relay/claim.h"
#include "relay/downstream.h"
#include "relay/send.h"
#include "relay/tc.h"
#include "relay/upstream.h"
#include "relay/xdp.h"

char LICENSE[] SEC("license") = "Dual MIT/GPL";

/* The control plane's notes on what is loaded. No program reads them, but one has to hold them. */
TABLE(mapce_summary);
TABLE(mapce_rows);

/* In the drivers of the access device and the uplink, where they can. */
SEC("xdp.frags")
int mapce_relay_xdp(struct xdp_md *xdp)
{
	struct frame frame = { xdp_start(xdp), xdp_end(xdp), xdp_end(xdp) - xdp_start(xdp) };
	struct core *core = this_core();
	const u16 *ethernet = frame.start;

	if (!core || frame.start + ETHERNET > frame.end)
		return XDP_PASS;
	if (ethernet[6] == htons(ETHERTYPE_IPV4)) {
		if (xdp->ingress_ifindex == config.uplink_ifindex && is_addressed_to(ethernet, &config.uplink_mac))
			return xdp_down(xdp, core, frame);
	} else if (ethernet[6] == htons(ETHERTYPE_IPV6)) {
		if (xdp->ingress_ifindex == config.access_ifindex && is_addressed_to(ethernet, &config.access_mac))
			return xdp_up(xdp, core, frame);
	}
	return XDP_PASS;
}

/* On the ingress of both devices. It finishes plain packets, and hands the relay's others to the slow path. */
SEC("tc")
int mapce_front(struct __sk_buff *skb)
{
	struct core *core = this_core();
	int action = TC_CONTINUE;

	if (rare(!core || skb->pkt_type != PACKET_HOST || skb->vlan_present))
		return action;
	if (skb->protocol == htons(ETHERTYPE_IPV4) && skb->ifindex == config.uplink_ifindex) {
		action = tc_fast(skb, core, DOWNSTREAM);
		if (rare(action == TC_CONTINUE) && claims4(skb))
			return enter_slow_path(skb, TO_DOWN);
	} else if (skb->protocol == htons(ETHERTYPE_IPV6) && skb->ifindex == config.access_ifindex) {
		action = tc_fast(skb, core, UPSTREAM);
		if (rare(action == TC_CONTINUE) && claims6(skb))
			return enter_slow_path(skb, TO_UP);
	}
	return action;
}

/* These three are on the loop device's ingress, and each takes the packets of its stage. */
SEC("tc")
int mapce_down(struct __sk_buff *skb)
{
	struct core *core = this_core();
	u32 stage = core ? read_label(skb, &core->errand) : 0;

	if (!core || (stage & STAGE_MASK) != TO_DOWN)
		return TC_CONTINUE;
	return finish(skb, core, downstream(skb, core, stage));
}

SEC("tc")
int mapce_up(struct __sk_buff *skb)
{
	struct core *core = this_core();

	if (!core || read_label(skb, &core->errand) != TO_UP)
		return TC_CONTINUE;
	return finish(skb, core, upstream(skb, core));
}

SEC("tc")
int mapce_send(struct __sk_buff *skb)
{
	struct core *core = this_core();
	u32 stage = core ? read_label(skb, &core->errand) : 0;

	asm volatile("" ::"r"(&mapce_summary), "r"(&mapce_rows));
	if (!core)
		return TC_DROP;
	if (stage == TO_CUT) {
		verdict outcome = cut(skb, &core->errand);

		return outcome == GO ? pass_on(skb, &core->errand, TO_CUT) : discard(core->errand.row, outcome);
	}
	if ((stage & STAGE_MASK) != TO_SEND)
		return TC_DROP;
	return skb->protocol == htons(ETHERTYPE_IPV4) ? send4(skb, core, stage) : send6(skb, core, stage);
}
