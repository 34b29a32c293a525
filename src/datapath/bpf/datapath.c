/*
 * The data plane's programs; docs/packet-flow.md has the picture. The map device is one end of a veth pair, and the
 * other end is the peer device. In each direction a small program takes the common packets and a large one the rest.
 */
#include "chain.h"
#include "express.h"
#include "inbound.h"
#include "outbound.h"
#include "send.h"
#include "wan.h"

char LICENSE[] SEC("license") = "Dual MIT/GPL";

/* First on the peer device's ingress: the common packets that IPv4 routed to the map device. */
SEC("tc")
int mapce_express(struct __sk_buff *skb)
{
	enum peer peer = PEER_RELAY;

	if (rare(is_departing(skb)))
		return TC_CONTINUE;
	verdict outcome = settle_chain(skb, false) ?: express_outbound(skb, &peer);

	if (!rare(outcome != GO))
		return send_to_wan(skb, peer);
	return outcome == NOT_EXPRESS ? TC_CONTINUE : discard(outcome);
}

/* Second on the peer device's ingress: all the others, and what an earlier pass sent round. */
SEC("tc")
int mapce_up(struct __sk_buff *skb)
{
	enum peer peer = PEER_RELAY;
	verdict outcome;

	if (rare(is_departing(skb)))
		outcome = take_turn(skb);
	else if (rare(skb->protocol != htons(ETHERTYPE_IPV4)))
		return skb->protocol == htons(ETHERTYPE_IPV6) ? send_finished(skb) : TC_DROP;
	else
		outcome = outbound(skb, &peer);

	if (outcome == GO)
		return send_to_wan(skb, peer);
	if (outcome == ANSWERED)
		return send_down();
	return outcome == DEPARTING ? send_round() : discard(outcome);
}

/* On the peer device's egress, for IPv6: all for the MAP address that `steer` did not finish, or never saw. */
SEC("tc")
int mapce_down(struct __sk_buff *skb)
{
	bool hairpin = false;
	verdict outcome = inbound(skb, &hairpin) ?: settle_chain(skb, true);

	if (outcome == GO) {
		count_incoming(skb, hairpin);
		return send_to_lan(skb, false);
	}
	return outcome == ANSWERED || outcome == DEPARTING ? send_round() : discard(outcome);
}

/* On the WAN's ingress, for IPv6: a short cut past the IPv6 stack, whose route leads to `down` as well. */
SEC("tc")
int mapce_steer(struct __sk_buff *skb)
{
	if (!is_for_us(skb))
		return TC_CONTINUE;
	struct counters *counters = local_counters();
	verdict outcome = counters ? from_wan(skb, counters->value[COUNT_RX_PACKETS]) : NOT_EXPRESS;

	if (!rare(outcome != GO))
		outcome = settle_chain(skb, false);
	if (!rare(outcome != GO)) {
		count_traffic(counters, skb, COUNT_RX_PACKETS);
		return send_to_lan(skb, true);
	}
	return outcome == NOT_EXPRESS ? send_down() : discard(outcome);
}
