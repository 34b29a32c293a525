/*
 * The CE's programs; docs/internals/packet-flow.md has the picture. The map device is one end of a veth pair, and the
 * other end is the peer device. In each direction a fast path takes the common packets and a slow path the rest.
 */
#include "ce/fast_path.h"
#include "ce/inbound.h"
#include "ce/outbound.h"
#include "ce/send.h"
#include "ce/wan.h"
#include "packet/chain.h"

char LICENSE[] SEC("license") = "Dual MIT/GPL";

/* First on the peer device's ingress: the common packets that IPv4 routed to the map device. */
SEC("tc")
int mapce_out_fast(struct __sk_buff *skb)
{
	enum peer peer = PEER_RELAY;
	u32 packets = segments(skb);

	if (rare(is_recirculated(skb)))
		return TC_CONTINUE;
	verdict outcome = settle_chain(skb, WIRE, false) ?: fast_outbound(skb, &peer);

	if (!rare(outcome != GO))
		return send_to_wan(skb, peer, packets);
	return outcome == SLOW_PATH ? TC_CONTINUE : discard(outcome);
}

/* Second on the peer device's ingress: all the others, and what an earlier pass recirculated. */
SEC("tc")
int mapce_out_slow(struct __sk_buff *skb)
{
	enum peer peer = PEER_RELAY;
	u32 packets = segments(skb);
	verdict outcome;

	if (rare(is_recirculated(skb)))
		outcome = refragment(skb);
	else if (rare(skb->protocol != htons(ETHERTYPE_IPV4)))
		return skb->protocol == htons(ETHERTYPE_IPV6) ? send_finished(skb) : TC_DROP;
	else
		outcome = outbound(skb, &peer);

	if (outcome == GO)
		return send_to_wan(skb, peer, packets);
	if (outcome == ANSWERED)
		return send_inward();
	return outcome == REFRAGMENTING ? recirculate_for_fragments(skb) : discard(outcome);
}

/* On the peer device's egress, for IPv6: all for the MAP address that the fast path did not finish, or never saw. */
SEC("tc")
int mapce_in_slow(struct __sk_buff *skb)
{
	bool hairpin = false;
	u32 packets = segments(skb);
	verdict outcome = inbound(skb, &hairpin) ?: settle_chain(skb, WIRE, true);

	if (outcome == GO) {
		count_incoming(skb, packets, hairpin);
		return send_to_lan(skb, false);
	}
	if (outcome == ANSWERED)
		return recirculate();
	return outcome == REFRAGMENTING ? recirculate_for_fragments(skb) : discard(outcome);
}

/* On the WAN's ingress, for IPv6: a short cut past the IPv6 stack, whose route leads to the slow path as well. */
SEC("tc")
int mapce_in_fast(struct __sk_buff *skb)
{
	if (!is_for_us(skb))
		return TC_CONTINUE;
	struct counters *counters = local_counters();
	u32 packets = segments(skb);
	verdict outcome = counters ? from_wan(skb, counters->value[COUNT_RX_PACKETS]) : SLOW_PATH;

	if (!rare(outcome != GO))
		outcome = settle_chain(skb, WIRE, false);
	if (!rare(outcome != GO)) {
		count_traffic(counters, skb, COUNT_RX_PACKETS, packets);
		return send_to_lan(skb, true);
	}
	return outcome == SLOW_PATH ? send_inward() : discard(outcome);
}
