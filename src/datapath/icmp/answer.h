/* The ICMP messages that the data plane originates. Each is built in place of the packet that it answers. */
#pragma once

#include "packet/address.h"
#include "packet/checksum.h"
#include "packet/counters.h"

enum side { SIDE_LAN, SIDE_WAN, SIDES };
enum { ANSWERS_PER_SECOND = 25, ANSWER_TTL = 64, ICMP_MAX_LENGTH = 576 };

/* For each side, the time at which its token bucket is full again. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, SIDES);
	__uint(key_size, sizeof(u32));
	__uint(value_size, sizeof(u64));
} mapce_limits SEC(".maps");

/* RFC 4443 2.4 (f). Two CPUs may spend one token, which is cheaper than a lock. */
INLINE bool may_answer(u32 side)
{
	const u64 second = 1000000000;
	u64 *full_at = bpf_map_lookup_elem(&mapce_limits, &side), now = bpf_ktime_get_ns();

	if (!full_at || *full_at >= now + second) {
		count(COUNT_ERRORS_SUPPRESSED);
		return false;
	}
	*full_at = max(*full_at, now) + second / ANSWERS_PER_SECOND;
	return true;
}

/* Writes s->error4 and `quoted` bytes of its quote, around an ICMP header that the caller has filled in. */
INLINE verdict write_error4(struct __sk_buff *skb, struct scratch *s, u32 quoted)
{
	s->error4.ethernet = ethernet_header(ETHERTYPE_IPV4);
	s->error4.ip.version_length = 0x45;
	s->error4.ip.protocol = PROTO_ICMP;
	s->error4.ip.length = htons(skb->len - ETHERNET);
	s->error4.ip.id = bpf_get_prandom_u32();
	s->error4.ip.fragment = 0;
	seal_ipv4(&s->error4.ip);
	TRY(store_frame(skb, &s->error4.ethernet, IPV4 + ICMP + quoted));
	return seal_icmp(skb, s, ETHERNET + IPV4, skb->len - ETHERNET - IPV4, 0);
}

INLINE verdict write_error6(struct __sk_buff *skb, struct scratch *s)
{
	s->error6.ethernet = ethernet_header(ETHERTYPE_IPV6);
	s->error6.ip6.next = PROTO_ICMP6;
	s->error6.ip6.length = htons(skb->len - ETHERNET - IPV6);
	TRY(store_frame(skb, &s->error6.ethernet, IPV6 + ICMP));
	return seal_icmp(skb, s, ETHERNET + IPV6, skb->len - ETHERNET - IPV6, pseudo_icmp6(&s->error6.ip6));
}

INLINE verdict make_room_to_quote(struct __sk_buff *skb, u32 headers, u32 limit)
{
	TRY(set_length(skb, min(skb->len, ETHERNET + limit - headers)));
	return helper(bpf_skb_adjust_room(skb, headers, BPF_ADJ_ROOM_MAC, 0));
}

INLINE verdict answered(verdict reason)
{
	count(reason);
	count(COUNT_ERRORS_SENT);
	return ANSWERED;
}

/* Drops an IPv4 packet for `reason`, and tells its sender with Destination Unreachable. */
INLINE verdict refuse4(struct __sk_buff *skb, verdict reason, u8 code)
{
	USE_SCRATCH(s);

	if (skb->gso_size || !may_answer(SIDE_LAN))
		return reason;
	TRY(load(skb, ETHERNET, &s->error4.quote, IPV4));
	s->error4.ip = (struct ipv4){
		/* RFC 5508 7.7. */
		.tos = s->error4.quote.tos & ~ECN_MASK,
		.ttl = ANSWER_TTL,
		.source = DUMMY_ADDRESS,
		.destination = s->error4.quote.source,
	};
	s->error4.icmp = (struct icmp){ .type = ICMP_UNREACHABLE, .code = code };
	if (make_room_to_quote(skb, IPV4 + ICMP, ICMP_MAX_LENGTH) || write_error4(skb, s, 0))
		return reason;
	return answered(reason);
}

/* The same for an IPv6 packet whose header is `ip6`. */
INLINE verdict refuse6(struct __sk_buff *skb, const struct ipv6 *ip6, verdict reason, struct icmp error)
{
	USE_SCRATCH(s);

	if (skb->gso_size || !may_answer(SIDE_WAN))
		return reason;
	s->error6.ip6 = (struct ipv6){ version_and_class(0), 0, 0, ANSWER_TTL, ip6->destination, ip6->source };
	s->error6.icmp = error;
	if (make_room_to_quote(skb, IPV6 + ICMP, IPV6_MIN_MTU) || write_error6(skb, s))
		return reason;
	return answered(reason);
}

/* A tunnel's MAP address is on no interface, yet it must answer an echo request (RFC 7597 5, RFC 4443 4.1). */
INLINE verdict answer_echo6(struct __sk_buff *skb, const struct ipv6 *ip6, const struct icmp *request)
{
	struct icmp reply = *request;
	struct frame6 back = {
		ethernet_header(ETHERTYPE_IPV6),
		{ version_and_class(0), ip6->length, PROTO_ICMP6, ANSWER_TTL, ip6->destination, ip6->source },
	};

	if (!may_answer(SIDE_WAN))
		return CONSUMED;
	reply.type = ICMP6_ECHO_REPLY;
	reply.checksum = updated(request->checksum, change(htons(ICMP6_ECHO << 8), htons(ICMP6_ECHO_REPLY << 8)));
	TRY(store_frame(skb, &back.ethernet, IPV6));
	TRY(store(skb, ETHERNET + IPV6, &reply, ICMP));
	return ANSWERED;
}
