/* IPv4 options and IPv6 extension headers, which the other version has no place for (RFC 7915 4.1, 5.1). */
#pragma once

#include "icmp/answer.h"
#include "packet/parse.h"

INLINE verdict find_source_route(struct __sk_buff *skb, const struct packet *p)
{
	enum { END = 0, NOP = 1, LOOSE_ROUTE = 131, STRICT_ROUTE = 137, MAX_OPTIONS = 40 };
	struct {
		u8 type, length, pointer;
	} option;
	USE_SCRATCH(s);

	s->cursor = ETHERNET + IPV4;
#pragma nounroll
	for (int i = 0; i < MAX_OPTIONS; i++) {
		reload();
		if (s->cursor + sizeof(option) > p->transport)
			break;
		TRY(load(skb, s->cursor, &option, sizeof(option)));
		if (option.type == END)
			break;
		if ((option.type == LOOSE_ROUTE || option.type == STRICT_ROUTE) && option.pointer <= option.length)
			return DROP_SOURCE_ROUTE;
		s->cursor += option.type == NOP ? 1 : max(option.length, 2);
	}
	return GO;
}

INLINE verdict cut_options(struct __sk_buff *skb, struct packet *p)
{
	TRY(resize_headers(skb, ETHERNET + IPV4 - p->transport));
	p->transport = ETHERNET + IPV4;
	p->ip.version_length = 0x45;
	p->ip.length = htons(IPV4 + p->length);
	seal_ipv4(&p->ip);
	return store(skb, ETHERNET, &p->ip, IPV4);
}

INLINE verdict remove_options(struct __sk_buff *skb, struct packet *p)
{
	verdict outcome = find_source_route(skb, p);

	if (outcome == DROP_SOURCE_ROUTE) {
		enum { ROUTE_FAILED = 5 };

		TRY(parse_transport(skb, p, false));
		return p->kind == KIND_ERROR ? outcome : refuse4(skb, outcome, ROUTE_FAILED);
	}
	TRY(outcome);
	return cut_options(skb, p);
}

/*
 * Removes the extension headers up to the payload, or up to and including a Fragment header, which goes to `fragment`.
 * Returns FRAGMENTED in that case.
 */
INLINE verdict remove_extensions(struct __sk_buff *skb, struct ipv6 *ip6, struct extension *fragment)
{
	enum { MAX_HEADERS = 8 };
	bool fragmented = false;
	USE_SCRATCH(s);

	s->cursor = 0;
#pragma nounroll
	for (int i = 0; i < MAX_HEADERS && is_extension(ip6->next) && !fragmented; i++) {
		reload();
		TRY(load(skb, ETHERNET + IPV6 + s->cursor, fragment, EXTENSION));
		if (ip6->next == PROTO_ROUTING && fragment->segments_left)
			return DROP_SOURCE_ROUTE;
		fragmented = ip6->next == PROTO_FRAGMENT;
		s->cursor += fragmented ? EXTENSION : EXTENSION * (1 + fragment->length);
		ip6->next = fragment->next;
	}
	reload();
	if (s->cursor > ntohs(ip6->length) || (is_extension(ip6->next) && !fragmented))
		return DROP_MALFORMED;
	ip6->length = htons(ntohs(ip6->length) - s->cursor);
	TRY(resize_headers(skb, -s->cursor));
	TRY(store(skb, ETHERNET, ip6, IPV6));
	return fragmented ? FRAGMENTED : GO;
}

/* Follows DROP_SOURCE_ROUTE from remove_extensions, whose cursor still marks the Routing header. */
INLINE verdict refuse_routing_header(struct __sk_buff *skb, const struct ipv6 *ip6, const struct extension *routing)
{
	USE_SCRATCH(s);
	u32 pointer = IPV6 + s->cursor + offsetof(struct extension, segments_left);

	/* RFC 4443 2.4 (e): no error about an error, which is what these may be. */
	if (routing->next == PROTO_ICMP6 || is_extension(routing->next))
		return DROP_SOURCE_ROUTE;
	return refuse6(skb, ip6, DROP_SOURCE_ROUTE, (struct icmp){ .type = ICMP6_PARAMETER, .parameter = htonl(pointer) });
}
