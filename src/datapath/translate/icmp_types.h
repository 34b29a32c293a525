/* The types, codes and parameters of ICMP errors in the other version (RFC 7915 4.2, 5.2; RFC 2473 8.3). */
#pragma once

#include "packet/counters.h"
#include "packet/headers.h"

enum { HOST_UNREACHABLE = 1, PROTOCOL_UNREACHABLE = 2, PORT_UNREACHABLE = 3, FRAGMENTATION_NEEDED = 4 };
enum { HOST_PROHIBITED = 10, PROHIBITED = 13 };
enum { NO_ROUTE6 = 0, PROHIBITED6 = 1, PORT_UNREACHABLE6 = 4, SOURCE_POLICY6 = 5, UNKNOWN_NEXT_HEADER6 = 1 };

INLINE verdict becomes(struct icmp *icmp, u8 type, u8 code, u32 parameter)
{
	*icmp = (struct icmp){ .type = type, .code = code, .parameter = htonl(parameter) };
	return GO;
}

/* A router from before RFC 1191 names no MTU. These are its plateaus of at least 1280 that a softwire can reach. */
INLINE u32 plateau_below(u32 length)
{
	return length > 8166 ? 8166 : length > 4352 ? 4352 : length > 2002 ? 2002 : length > 1492 ? 1492 : 0;
}

INLINE verdict unreachable_to_ipv6(softwire_t wire, struct icmp *icmp, u32 quoted_length)
{
	u32 code = icmp->code, mtu = ntohl(icmp->parameter) & 0xffff;

	if (code == PROTOCOL_UNREACHABLE)
		return becomes(icmp, ICMP6_PARAMETER, UNKNOWN_NEXT_HEADER6, offsetof(struct ipv6, next));
	if (code == PORT_UNREACHABLE)
		return becomes(icmp, ICMP6_UNREACHABLE, PORT_UNREACHABLE6, 0);
	if (code == FRAGMENTATION_NEEDED) {
		mtu = mtu ?: plateau_below(quoted_length);
		return becomes(icmp, ICMP6_TOO_BIG, 0, max(min(mtu, wire->mtu) + IPV6 - IPV4, IPV6_MIN_MTU));
	}
	if (code == 9 || code == HOST_PROHIBITED || code == PROHIBITED || code == 15)
		return becomes(icmp, ICMP6_UNREACHABLE, PROHIBITED6, 0);
	return code <= 12 ? becomes(icmp, ICMP6_UNREACHABLE, NO_ROUTE6, 0) : DROP_UNTRANSLATABLE;
}

/* RFC 7915 figures 3 and 6; -1 for a field without a counterpart. */
INLINE int pointer_to_ipv6(u32 at)
{
	if (at < 4)
		return at < 2 ? (int)at : 4;
	if (at < 10)
		return at == 8 ? 7 : at == 9 ? 6 : -1;
	return at < 12 ? -1 : at < 16 ? 8 : at < 20 ? 24 : -1;
}

INLINE int pointer_to_ipv4(u32 at)
{
	if (at < 6)
		return at < 2 ? (int)at : at < 4 ? -1 : 2;
	return at == 6 ? 9 : at == 7 ? 8 : at < 24 ? 12 : at < 40 ? 16 : -1;
}

INLINE verdict icmp_to_ipv6(softwire_t wire, struct icmp *icmp, u32 quoted_length)
{
	if (icmp->type == ICMP_UNREACHABLE)
		return unreachable_to_ipv6(wire, icmp, quoted_length);
	if (icmp->type == ICMP_TIME_EXCEEDED)
		return becomes(icmp, ICMP6_TIME_EXCEEDED, icmp->code, 0);
	int pointer = pointer_to_ipv6(icmp->byte[0]);

	if ((icmp->code != 0 && icmp->code != 2) || pointer < 0)
		return DROP_UNTRANSLATABLE;
	return becomes(icmp, ICMP6_PARAMETER, 0, pointer);
}

/* `overhead` is what IPv6 added to the quoted packet. No IPv6 link is below 1280 bytes (RFC 8201 4). */
INLINE verdict too_big_to_ipv4(softwire_t wire, struct icmp *icmp, u32 overhead)
{
	u32 mtu = max(ntohl(icmp->parameter), IPV6_MIN_MTU) - overhead;

	count(COUNT_PACKET_TOO_BIG);
	return becomes(icmp, ICMP_UNREACHABLE, FRAGMENTATION_NEEDED, min(mtu, wire->mtu));
}

INLINE bool is_policy_error(const struct icmp *icmp)
{
	return icmp->type == ICMP6_UNREACHABLE && icmp->code == SOURCE_POLICY6;
}

INLINE verdict icmp_to_ipv4(softwire_t wire, struct icmp *icmp, u32 overhead)
{
	u32 code = icmp->code;

	if (icmp->type == ICMP6_TOO_BIG)
		return too_big_to_ipv4(wire, icmp, overhead);
	if (icmp->type == ICMP6_TIME_EXCEEDED)
		return becomes(icmp, ICMP_TIME_EXCEEDED, code, 0);
	if (icmp->type == ICMP6_UNREACHABLE && code <= PORT_UNREACHABLE6) {
		code = code == PORT_UNREACHABLE6 ? PORT_UNREACHABLE : code == PROHIBITED6 ? HOST_PROHIBITED : HOST_UNREACHABLE;
		return becomes(icmp, ICMP_UNREACHABLE, code, 0);
	}
	if (icmp->type == ICMP6_PARAMETER && code == UNKNOWN_NEXT_HEADER6)
		return becomes(icmp, ICMP_UNREACHABLE, PROTOCOL_UNREACHABLE, 0);
	int pointer = pointer_to_ipv4(ntohl(icmp->parameter));

	if (icmp->type != ICMP6_PARAMETER || code != 0 || pointer < 0)
		return DROP_UNTRANSLATABLE;
	return becomes(icmp, ICMP_PARAMETER, 0, (u32)pointer << 24);
}

/* To IPv4 a tunnel is one link, and any fault inside it makes the other end unreachable. */
INLINE verdict tunnel_error_to_ipv4(softwire_t wire, struct icmp *icmp, u32 overhead)
{
	if (icmp->type == ICMP6_TOO_BIG)
		return too_big_to_ipv4(wire, icmp, overhead);
	if (icmp->type < ICMP6_UNREACHABLE || icmp->type > ICMP6_PARAMETER)
		return DROP_UNTRANSLATABLE;
	return becomes(icmp, ICMP_UNREACHABLE, HOST_UNREACHABLE, 0);
}
