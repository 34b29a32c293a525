/* Lowers the MSS of a SYN to what the softwire carries. Here it costs other packets one test, not a netfilter hook. */
#pragma once

#include "packet/transport.h"

INLINE verdict clamp_mss(struct __sk_buff *skb, softwire_t wire, const struct packet *p)
{
	enum { OPTION_END = 0, OPTION_NOP = 1, OPTION_MSS = 2 };
	/* More than any stack puts in front of the MSS. Each turn of the loop adds to the time that loading takes. */
	enum { MAX_OPTIONS = 10 };
	struct {
		u8 length, flags;
	} tcp;
	struct {
		u8 kind, length;
		be16 mss;
	} option;

	if (p->ip.protocol != PROTO_TCP)
		return GO;
	if (rare(p->transport + TCP > skb->len || p->length < TCP))
		return DROP_MALFORMED;
	TRY(load(skb, p->transport + 12, &tcp, sizeof(tcp)));
	if (!rare(tcp.flags & TCP_SYN))
		return GO;

	USE_SCRATCH(s);
	u32 limit = wire->mtu - IPV4 - TCP;

	s->cursor = TCP;
#pragma nounroll
	for (int i = 0; i < MAX_OPTIONS; i++) {
		reload();
		if (s->cursor + sizeof(option) > (tcp.length >> 4) * 4u)
			break;
		TRY(load(skb, p->transport + s->cursor, &option, sizeof(option)));
		if (option.kind == OPTION_END)
			break;
		if (option.kind == OPTION_MSS && option.length == sizeof(option))
			return replace16(skb, p, s->cursor + 2, option.mss, htons(min(ntohs(option.mss), limit)));
		s->cursor += option.kind == OPTION_NOP ? 1 : max(option.length, 2);
	}
	return GO;
}
