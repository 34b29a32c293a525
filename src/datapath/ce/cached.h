/* Where a packet meets the flow cache: at a LAN device's ingress, or at the WAN's. */
#pragma once

#include "cache/table.h"
#include "cache/tickets.h"
#include "ce/settings.h"
#include "packet/counters.h"
#include "packet/direct.h"
#include "packet/parse.h"

enum { TCP_FLAGS_AT = 12, TCP_FIN = 0x01, TCP_RST = 0x04, TCP_ACK = 0x10 };
/* Conntrack has to see how a connection starts and ends. */
#define STARTS_OR_ENDS htons(TCP_SYN | TCP_FIN | TCP_RST)

/* What the cache says to a packet. */
enum answer { MISS, HIT, HIT_AND_COPIED };

/* False unless the buffer holds the start of an IPv4 packet with TCP or UDP. */
INLINE bool parse_flow(struct __sk_buff *skb, struct packet *p)
{
	return !parse_ipv4(skb, ETHERNET, p) && !(p->ip.fragment & htons(IPV4_OFFSET)) && !parse_transport(skb, p, false) &&
	       p->kind == KIND_PORTS;
}

/* The field that holds a TCP packet's flags, or 0. */
INLINE be16 tcp_flags(struct __sk_buff *skb, const struct packet *p)
{
	be16 field = 0;

	if (p->ip.protocol == PROTO_TCP)
		load(skb, p->transport + TCP_FLAGS_AT, &field, sizeof(field));
	return field;
}

/* The kernel checks the header's checksum before it forwards. */
INLINE bool is_sound(const struct ipv4 *ip)
{
	const u32 *word = (const u32 *)ip;

	return fold((u64)word[0] + word[1] + word[2] + word[3] + word[4]) == 0xffff;
}

/* The copy joins the ordinary path where the packet would have: at the LAN device, or at the peer device. */
INLINE void send_copy(struct __sk_buff *skb, const struct key *key, const struct packet *p, enum origin side, u32 now)
{
	if (!issue(skb, CACHE, key, p, COPY_BIT | side * FROM_WAN_BIT, now))
		return;
	if (side == FROM_LAN)
		bpf_clone_redirect(skb, skb->ifindex, BPF_F_INGRESS);
	else
		bpf_clone_redirect(skb, config.peer_ifindex, 0);
	skb->tc_index = 0;
}

/*
 * Conntrack has seen only samples of a cached stream, so it takes no RST for the end, and would hold the port for two
 * hours. It does believe a FIN, so a copy tells it of one. The packet is IPv4, and `flags` has RST.
 */
INLINE verdict announce_reset(struct __sk_buff *skb, const struct key *key, const struct packet *p, be16 flags,
			      enum origin side)
{
	be16 closing = (flags & ~htons(TCP_RST)) | htons(TCP_FIN | TCP_ACK);
	struct key nameless = { .remote = key->remote };

	TRY(replace16(skb, p, TCP_FLAGS_AT, flags, closing));
	send_copy(skb, &nameless, p, side, ticks());
	return replace16(skb, p, TCP_FLAGS_AT, closing, flags);
}

/* For a packet from the LAN that the cache cannot carry. */
INLINE verdict watch_departure(struct __sk_buff *skb)
{
	struct packet p = {};

	if (!parse_flow(skb, &p))
		return GO;
	struct ends ends = ends_of(&p, true);
	struct key key = key_of(&ends, PROTO_TCP);
	be16 flags = tcp_flags(skb, &p);

	if (!(flags & htons(TCP_RST)) || !find_from_lan(CACHE, &key, hash_of(CACHE, &key)))
		return GO;
	return announce_reset(skb, &key, &p, flags, FROM_LAN);
}

/*
 * After a miss the packet has its ticket. A flow that is due sends a copy to ask again, and not the packet itself,
 * which the next ones would overtake. Views end with that.
 */
INLINE enum answer consult(struct __sk_buff *skb, struct hit *hit, const struct packet *p, const struct ends *ends,
			   enum origin side)
{
	struct key key = key_of(ends, p->ip.protocol);
	u32 hash = hash_of(CACHE, &key), now = ticks();
	struct flow *flow = side == FROM_LAN ? find_from_lan(CACHE, &key, hash) : find_from_wan(CACHE, &key, hash);
	u32 length = IPV4 + segment_length(skb, p);
	bool fits = flow && follow(hit, flow, side, hash, now) && (u16)hit->way.shape == dscp_and_ttl(p->ip.tos, p->ip.ttl) &&
		    (side == FROM_WAN || hit->way.device == skb->ifindex);

	if (rare(!fits || length > hit->way.shape >> 16)) {
		/* The packets behind a longer one must not overtake it. */
		if (fits)
			flow->way[side].learned = now - LIFE;
		issue(skb, CACHE, &key, p, side * FROM_WAN_BIT, now);
		return MISS;
	}
	if (!rare(asks_again(flow, hit, side, length, now)))
		return HIT;
	send_copy(skb, &key, p, side, now);
	return HIT_AND_COPIED;
}

/* Does to `p` and `ends` what forwarding and NAT would. */
INLINE void forward(struct packet *p, struct ends *ends, const struct hit *hit)
{
	p->ip.ttl--;
	ends->local = hit->address;
	ends->local_port = hit->port;
}

INLINE void count_cached(struct counters *counters, const struct __sk_buff *skb, enum origin side, u32 packets)
{
	count_traffic(counters, skb, side == FROM_LAN ? COUNT_TX_PACKETS : COUNT_RX_PACKETS, packets);
	if (counters)
		counters->value[side == FROM_LAN ? COUNT_TX_CACHED : COUNT_RX_CACHED] += packets;
}
