/* Which packets are the relay's. All others go on to the kernel untouched. */
#pragma once

#include "packet/parse.h"
#include "relay/tables.h"

INLINE bool claims4(struct __sk_buff *skb)
{
	be32 destination;

	return !load(skb, ETHERNET + offsetof(struct ipv4, destination), &destination, sizeof(destination)) &&
	       is_subscribers(leaf_of(destination));
}

/* Of a fragment, this goes by the header that each one names. */
INLINE bool carries_ipv4(struct __sk_buff *skb, u8 next, u32 at)
{
	enum { MAX_HEADERS = 4 };
	struct extension header;

	for (int i = 0; i < MAX_HEADERS && is_extension(next); i++) {
		if (load(skb, at, &header, EXTENSION))
			return false;
		if (next == PROTO_FRAGMENT)
			return header.next == PROTO_IPV4 || header.next == PROTO_DESTINATION;
		next = header.next;
		at += EXTENSION * (1 + header.length);
	}
	return next == PROTO_IPV4;
}

/* A BR address may be the machine's own, with its routing sessions and logins. So there only the tunnel is claimed. */
INLINE bool claims6(struct __sk_buff *skb)
{
	enum { FIRST_DISCOVERY = 133, LAST_DISCOVERY = 137, PAYLOAD_AT = ETHERNET + IPV6 };
	struct ipv6 ip6;
	u8 type, quoted;

	if (load(skb, ETHERNET, &ip6, IPV6))
		return false;
	u32 place = place_of(&ip6.destination);

	if (place == PLACE_HOST)
		return false;
	if (ip6.next != PROTO_ICMP6 || load(skb, PAYLOAD_AT, &type, 1))
		return place == PLACE_DMR || carries_ipv4(skb, ip6.next, PAYLOAD_AT);
	if (place == PLACE_DMR)
		return type < FIRST_DISCOVERY || type > LAST_DISCOVERY;
	if (icmp6_kind(type) != KIND_ERROR)
		return type == ICMP6_ECHO && place == PLACE_BARE_BR;
	return !load(skb, PAYLOAD_AT + ICMP + offsetof(struct ipv6, next), &quoted, 1) && quoted == PROTO_IPV4;
}
