/* Forwarding mapping rules (RFC 7597 5.3): from an IPv4 address and port to the CE that holds them, and back. */
#pragma once

#include "mapping/arithmetic.h"
#include "mapping/rule_table.h"

INLINE const struct fmr *fmr_toward(const struct ends *ends, bool with_ports)
{
	const struct fmr *rule = fmr_for_ipv4(ends->remote);

	if (!rule || !rule->psid_length)
		return rule;
	if (!with_ports)
		return NULL;
	return rule->explicit ? fmr_for_port(ends->remote, ends->remote_port << (16 + rule->offset)) : rule;
}

/* Returns false if no FMR covers the remote end. */
INLINE bool peer_address(softwire_t wire, struct address6 *address, const struct ends *ends, bool with_ports)
{
	const struct fmr *rule = fmr_toward(ends, with_ports);

	return rule && address_under(wire, rule, address, ends);
}

/* Returns false unless an FMR matches `address` in more than `to_beat` bits. */
INLINE bool identify_peer(struct sender *peer, const struct address6 *address, int to_beat)
{
	const struct fmr *rule = fmr_for_ipv6(address);

	if (!rule || (int)rule->prefix6_length <= to_beat)
		return false;
	sender_under(rule, peer, address);
	return true;
}
