/* The ICMP errors that the relay originates. A step notes one, and it is built once the step has returned. */
#pragma once

#include "icmp/answer.h"
#include "packet/parse.h"
#include "relay/limits.h"
#include "relay/stages.h"
#include "translate/icmp_types.h"

/* For the IPv4 packet that the buffer holds. */
INLINE verdict owe_error4(struct errand *errand, verdict reason, u8 type, u8 code, u32 parameter)
{
	becomes(&errand->answer, type, code, parameter);
	errand->payload_at = 0;
	return reason;
}

/* For core->ip6, whose payload the buffer holds at `payload_at`. */
INLINE verdict owe_error6(struct errand *errand, verdict reason, u32 payload_at, u8 type, u8 code, u32 parameter)
{
	becomes(&errand->answer, type, code, parameter);
	errand->payload_at = payload_at;
	return reason;
}

/*
 * Leaves `headers` bytes of room and behind them what the buffer has from `at` on, up to `limit` bytes in all. It
 * resizes at the front, because the kernel does not trim a buffer that has come out of a tunnel on the same machine.
 */
INLINE verdict keep_quote(struct __sk_buff *skb, struct scratch *s, u32 at, u32 length, u32 headers, u32 limit)
{
	enum { LARGEST_STEP = 0xfff };

	s->cursor = min(min(length, skb->len - at), limit - headers);
	TRY(load_some(skb, at, s->piece.data, s->cursor, PIECE));
#pragma nounroll
	for (int i = 0; i <= MAX_LENGTH / LARGEST_STEP; i++) {
		reload();
		int growth = ETHERNET + headers + s->cursor - skb->len;

		if (!growth)
			break;
		TRY(helper(bpf_skb_adjust_room(skb, max(growth, -LARGEST_STEP), BPF_ADJ_ROOM_MAC, 0)));
	}
	return store_some(skb, ETHERNET + headers, s->piece.data, s->cursor, PIECE);
}

INLINE verdict answer4(struct __sk_buff *skb, const struct errand *errand)
{
	USE_SCRATCH(s);
	struct packet *p = &s->quote;

	TRY(parse_ipv4(skb, ETHERNET, p));
	TRY(parse_quoted_transport(skb, p, false));
	/* RFC 1812 4.3.2.7: none about a later fragment, or about what may be an error itself. */
	if (p->ip.fragment & htons(IPV4_OFFSET) || (p->ip.protocol == PROTO_ICMP && !has_ports(p)) || !may_send_error(errand))
		return CONSUMED;
	s->error4.ip = (struct ipv4){
		.tos = p->ip.tos & ~ECN_MASK,
		.ttl = ANSWER_TTL,
		.source = config.icmp_source,
		.destination = p->ip.source,
	};
	s->error4.icmp = errand->answer;
	TRY(keep_quote(skb, s, ETHERNET, ntohs(p->ip.length), IPV4 + ICMP, ICMP_MAX_LENGTH));
	return write_error4(skb, s, 0);
}

INLINE verdict answer6(struct __sk_buff *skb, const struct core *core)
{
	USE_SCRATCH(s);
	const struct errand *errand = &core->errand;

	if (!may_send_error(errand))
		return CONSUMED;
	s->error6.ip6 = (struct ipv6){ version_and_class(0), 0, 0, ANSWER_TTL, errand->answer_from, core->ip6.source };
	s->error6.icmp = errand->answer;
	TRY(keep_quote(skb, s, errand->payload_at, ntohs(core->ip6.length), IPV6 + ICMP + IPV6, IPV6_MIN_MTU));
	TRY(store(skb, ETHERNET + IPV6 + ICMP, &core->ip6, IPV6));
	return write_error6(skb, s);
}

/* Counts the drop, and sends the error that is owed for it. */
INLINE int refuse(struct __sk_buff *skb, struct core *core, verdict reason)
{
	int action = discard(core->errand.row, reason);

	reload();
	if (!core->errand.answer.type || (core->errand.payload_at ? answer6(skb, core) : answer4(skb, &core->errand)))
		return action;
	count(COUNT_ERRORS_SENT);
	return pass_on(skb, &core->errand, TO_SEND | OWN);
}
