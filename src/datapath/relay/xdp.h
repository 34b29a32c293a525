/* The fast path in the driver. What it does not finish, it passes to tc unchanged. */
#pragma once

#include "relay/fast_path.h"

INLINE void *xdp_start(const struct xdp_md *xdp)
{
	return (void *)(long)xdp->data;
}

INLINE void *xdp_end(const struct xdp_md *xdp)
{
	return (void *)(long)xdp->data_end;
}

INLINE bool is_addressed_to(const u16 *frame, const volatile struct mac *mac)
{
	return !((frame[0] ^ mac->half[0]) | (frame[1] ^ mac->half[1]) | (frame[2] ^ mac->half[2]));
}

/* A sender on the same machine may have left the checksum to a device. Only tc can pass that duty on. */
INLINE bool is_for_tc(const struct crossing *c, u64 addresses)
{
	return config.partial_sums && may_be_partial(c, addresses);
}

INLINE int xdp_send(struct xdp_md *xdp, const struct crossing *c, const struct bpf_fib_lookup *route,
		    enum direction direction)
{
	count_relayed(c->row, direction, 1, IPV4 + c->p.length);
	count(COUNT_XDP_PACKETS);
	return route->ifindex == xdp->ingress_ifindex ? XDP_TX : bpf_redirect(route->ifindex, 0);
}

INLINE int xdp_down(struct xdp_md *xdp, struct core *core, struct frame frame)
{
	struct bpf_fib_lookup route;
	struct crossing c = {};

	if (!plan_down(frame, &c) || is_for_tc(&c, pseudo4(&c.p)))
		return XDP_PASS;
	u32 length = length_down(&c, c.p.length);

	if (!length || !may_send_directly(core, &route, route6(xdp, &route, &c.ip6, length), HOOK_XDP, DOWNSTREAM) ||
	    bpf_xdp_adjust_head(xdp, c.translate ? IPV4 - IPV6 : -IPV6))
		return XDP_PASS;
	if (!write_down(xdp_start(xdp), xdp_end(xdp), &c, macs_of(&route)) ||
	    (c.translate && !write_checksum(xdp_start(xdp), xdp_end(xdp), ETHERNET + IPV6, &c, change(pseudo4(&c.p), pseudo6(&c.p, &c.ip6)))))
		return XDP_ABORTED;
	return xdp_send(xdp, &c, &route, DOWNSTREAM);
}

INLINE int xdp_up(struct xdp_md *xdp, struct core *core, struct frame frame)
{
	struct bpf_fib_lookup route;
	struct crossing c = {};

	if (!plan_up(frame, &c))
		return XDP_PASS;
	u64 old = c.translate ? pseudo6(&c.p, frame.start + ETHERNET) : pseudo4(&c.p);

	if (is_for_tc(&c, old))
		return XDP_PASS;
	if (c.translate)
		complete_ipv4(core, &c.p, c.p.length);
	if (!may_send_directly(core, &route, route4(xdp, &route, &c.p, IPV4 + c.p.length), HOOK_XDP, UPSTREAM) ||
	    bpf_xdp_adjust_head(xdp, c.p.transport - ETHERNET - IPV4))
		return XDP_PASS;
	if (!write_up(xdp_start(xdp), xdp_end(xdp), &c, macs_of(&route)) ||
	    (c.translate && !write_checksum(xdp_start(xdp), xdp_end(xdp), ETHERNET + IPV4, &c, change(old, pseudo4(&c.p)))))
		return XDP_ABORTED;
	return xdp_send(xdp, &c, &route, UPSTREAM);
}
