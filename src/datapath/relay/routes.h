/*
 * Asks the kernel's routes for each packet, so a change of route, ECMP path or MTU needs no new run. A lookup is made
 * as for a packet from the loop device. Only that device has to forward, and the machine need not be a router.
 */
#pragma once

#include "relay/settings.h"

enum { AF_INET = 2, AF_INET6 = 10 };

/* `length` is that of the whole IP packet. `p` has the ports, if any. */
INLINE long route4(void *context, struct bpf_fib_lookup *route, const struct packet *p, u32 length)
{
	bool ports = p->kind == KIND_PORTS;

	*route = (struct bpf_fib_lookup){
		.family = AF_INET,
		.l4_protocol = p->ip.protocol,
		.sport = ports ? p->source_port : 0,
		.dport = ports ? p->destination_port : 0,
		.tot_len = length,
		.ifindex = config.loop_ifindex,
		.tos = p->ip.tos,
		.ipv4_src = p->ip.source,
		.ipv4_dst = p->ip.destination,
	};
	return bpf_fib_lookup(context, route, sizeof(*route), 0);
}

INLINE long route6(void *context, struct bpf_fib_lookup *route, const struct ipv6 *ip6, u32 length)
{
	*route = (struct bpf_fib_lookup){
		.family = AF_INET6,
		.l4_protocol = ip6->next,
		.tot_len = min(length, MAX_LENGTH),
		.ifindex = config.loop_ifindex,
		.flowinfo = ip6->version_class_label & htonl(0x0fffffff),
	};
	*(struct address6 *)route->ipv6_src = ip6->source;
	*(struct address6 *)route->ipv6_dst = ip6->destination;
	return bpf_fib_lookup(context, route, sizeof(*route), config.has_policy6 ? 0 : BPF_FIB_LOOKUP_DIRECT);
}

/* Someone who turns forwarding off for all devices takes the lookup away, but not the route. */
INLINE bool has_way(long result)
{
	return result == BPF_FIB_LKUP_RET_SUCCESS || result == BPF_FIB_LKUP_RET_NO_NEIGH ||
	       result == BPF_FIB_LKUP_RET_FWD_DISABLED;
}

/* Leaves the next hop's address to the kernel, which asks for it if need be. */
INLINE int send_by_neighbour(const struct bpf_fib_lookup *route, long result, enum direction direction)
{
	struct bpf_redir_neigh hop = { .nh_family = route->family };

	if (result == BPF_FIB_LKUP_RET_FWD_DISABLED)
		return bpf_redirect_neigh(direction == UPSTREAM ? config.uplink_ifindex : config.access_ifindex, NULL, 0, 0);
	*(struct address6 *)hop.ipv6_nh = *(const struct address6 *)route->ipv6_dst;
	return bpf_redirect_neigh(route->ifindex, &hop, sizeof(hop), 0);
}

/*
 * Whether the fast path may write the Ethernet header itself. The kernel checks a neighbour only when a packet uses
 * its entry, so one packet in 256 jiffies is left to it.
 */
INLINE bool may_send_directly(struct core *core, const struct bpf_fib_lookup *route, long result, enum hook hook,
			      enum direction direction)
{
	u32 now = bpf_jiffies64() >> 8, *used = &core->neighbours_used[hook][direction];

	if (rare(*used != now)) {
		*used = now;
		return false;
	}
	return result == BPF_FIB_LKUP_RET_SUCCESS &&
	       (route->ifindex == config.access_ifindex || route->ifindex == config.uplink_ifindex);
}

/* The largest IPv4 packet that fits the softwire on its way to `ip6`'s destination. */
INLINE u32 mtu_toward(softwire_t wire, struct __sk_buff *skb, struct core *core, const struct ipv6 *ip6)
{
	u32 overhead = wire->translate ? IPV6 - IPV4 : IPV6;

	if (route6(skb, &core->route, ip6, wire->mtu + overhead) != BPF_FIB_LKUP_RET_FRAG_NEEDED)
		return wire->mtu;
	return max(core->route.mtu_result, IPV6_MIN_MTU) - overhead;
}
