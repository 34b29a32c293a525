/*
 * The CE's programs; docs/internals/packet-flow.md has the picture. The map device is one end of a veth pair, and the
 * other end is the peer device. In each direction a fast path takes the common packets and a slow path the rest.
 * With the flow cache, established flows go straight between the WAN and the LAN devices.
 *
 * The contexts and the settings have no type in the BTF, which would only take flash.
 */
#include "ce/fast_path.h"
#include "ce/inbound.h"
#include "ce/learn.h"
#include "ce/outbound.h"
#include "ce/send.h"
#include "ce/wan.h"

char LICENSE[] SEC("license") = "Dual MIT/GPL";

/* On a LAN device's ingress, with the flow cache: the packets of cached flows. */
SEC("tc")
int mapce_out_cache(void *context)
{
	struct __sk_buff *skb = context;
	enum peer peer = PEER_RELAY;
	struct link link = {};
	u32 packets = segments(skb);

	if (!HAS_CACHE || rare(skb->pkt_type != PACKET_HOST || skb->vlan_present || is_copy(skb)))
		return TC_CONTINUE;
	verdict outcome = cached_outbound(skb, &peer, &link);

	if (!rare(outcome != GO))
		return send_cached(skb, peer, &link, packets);
	return outcome == SLOW_PATH ? TC_CONTINUE : discard(outcome);
}

/* First on the peer device's ingress: the common packets that IPv4 routed to the map device. */
SEC("tc")
int mapce_out_fast(void *context)
{
	struct __sk_buff *skb = context;
	enum peer peer = PEER_RELAY;
	u32 packets = segments(skb);

	if (rare(is_recirculated(skb)))
		return TC_CONTINUE;
	if (HAS_CACHE && redeem(skb, FROM_LAN) == CONSUMED)
		return TC_CONSUMED;
	verdict outcome = settle_chain(skb, WIRE, false) ?: fast_outbound(skb, &peer);

	if (!rare(outcome != GO))
		return send_to_wan(skb, peer, packets);
	return outcome == SLOW_PATH ? TC_CONTINUE : discard(outcome);
}

/* Second on the peer device's ingress: all the others, and what an earlier pass recirculated. */
SEC("tc")
int mapce_out_slow(void *context)
{
	struct __sk_buff *skb = context;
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
int mapce_in_slow(void *context)
{
	struct __sk_buff *skb = context;
	bool hairpin = false;
	u32 packets = segments(skb);
	verdict outcome = inbound(skb, &hairpin) ?: settle_chain(skb, WIRE, true);

	if (outcome == GO && HAS_CACHE)
		outcome = watch_arrival(skb);
	if (outcome == GO) {
		if (!HAS_CACHE || !is_copy(skb))
			count_incoming(skb, packets, hairpin);
		return send_to_lan(skb, false);
	}
	if (outcome == ANSWERED)
		return recirculate();
	return outcome == REFRAGMENTING ? recirculate_for_fragments(skb) : discard(outcome);
}

/* On the WAN's ingress, for IPv6: a short cut past the IPv6 stack, whose route leads to the slow path as well. */
SEC("tc")
int mapce_in_fast(void *context)
{
	struct __sk_buff *skb = context;

	if (!is_for_us(skb))
		return TC_CONTINUE;
	struct counters *counters = local_counters();
	u32 packets = segments(skb), lan = 0;
	verdict outcome = counters ? from_wan(skb, counters->value[COUNT_RX_PACKETS], &lan) : SLOW_PATH;

	if (!rare(outcome != GO))
		outcome = settle_chain(skb, WIRE, false);
	if (rare(outcome != GO))
		return outcome == SLOW_PATH ? send_inward() : discard(outcome);
	if (lan) {
		count_cached(counters, skb, FROM_WAN, packets);
		return bpf_redirect(lan, 0);
	}
	count_traffic(counters, skb, COUNT_RX_PACKETS, packets);
	return send_to_lan(skb, true);
}

/* On a LAN device's egress, with the flow cache: what the ordinary path has made of an incoming packet. */
SEC("tc")
int mapce_in_learn(void *context)
{
	struct __sk_buff *skb = context;

	if (!HAS_CACHE || !rare(skb->tc_index || skb->mark == CACHE_REFUSAL))
		return TC_CONTINUE;
	return redeem(skb, FROM_WAN) == CONSUMED ? TC_CONSUMED : TC_CONTINUE;
}
