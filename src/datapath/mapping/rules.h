/* Forwarding mapping rules (RFC 7597 5.3): from an IPv4 address and port to the CE that holds them, and back. */
#pragma once

#include "mapping/port_set.h"
#include "mapping/rule_table.h"
#include "packet/packet.h"

/* What a sender may use as its source. */
struct sender {
	be32 address, mask;
	struct port_set ports;
};

/* RFC 7597 6. */
INLINE be32 ipv4_in_identifier(softwire_t wire, const struct address6 *address)
{
	return htonl(low_half(address) >> wire->identifier_shift);
}

/* The EA bits begin with this many bits of the IPv4 address; the rest, if any, is the PSID. */
INLINE u32 suffix_length(const struct fmr *rule)
{
	return min(rule->ea_length, 32 - rule->prefix4_length);
}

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

	if (!rule)
		return false;
	struct port_set set = { rule->offset, rule->psid_length, rule->psid };

	if (!rule->explicit)
		set.psid = psid_of(&set, ends->remote_port);
	if (rule->psid_length && !has_port(&set, ends->remote_port))
		return false;

	u32 suffix = suffix_length(rule), assigned = rule->prefix4_length + suffix;
	u32 end = rule->prefix6_length + rule->ea_length, ipv4 = ntohl(ends->remote);
	u64 ea = (u64)(ipv4 & ~mask_of(rule->prefix4_length)) >> (32 - assigned) << (rule->ea_length - suffix);
	u64 high = high_half(&rule->prefix6), low = low_half(&rule->prefix6);

	if (!rule->explicit)
		ea |= set.psid;
	if (!wire->translate)
		ipv4 &= mask_of(assigned);
	u64 identifier = ((u64)ipv4 << 16 | set.psid) << (wire->identifier_shift - 16);

	if (end > 64) {
		/* RFC 7597 6: a long prefix overwrites the start of the identifier. */
		high |= ea >> 1 >> (end - 65);
		low |= ea << (128 - end);
		identifier &= ~0ull >> 1 >> (end - 65);
	} else if (end > 0) {
		high |= ea << (64 - end);
	}
	address->word[0] = htonl(high >> 32);
	address->word[1] = htonl(high);
	set_low_half(address, low | identifier);
	return true;
}

INLINE u64 ea_bits(const struct fmr *rule, const struct address6 *address)
{
	u32 end = rule->prefix6_length + rule->ea_length;
	u64 high = high_half(address), bits;

	if (end > 64)
		bits = high << 1 << (end - 65) | low_half(address) >> (128 - end);
	else
		bits = high >> ((64 - end) & 63);
	return bits & ((1ull << rule->ea_length) - 1);
}

/* Returns false unless an FMR matches `address` in more than `to_beat` bits. */
INLINE bool identify_peer(struct sender *peer, const struct address6 *address, int to_beat)
{
	const struct fmr *rule = fmr_for_ipv6(address);

	if (!rule || (int)rule->prefix6_length <= to_beat)
		return false;
	u32 suffix = suffix_length(rule), assigned = rule->prefix4_length + suffix;
	u64 ea = ea_bits(rule, address);

	peer->address = rule->prefix4 | htonl(ea >> (rule->ea_length - suffix) << (32 - assigned));
	peer->mask = htonl(mask_of(assigned));
	peer->ports = (struct port_set){ rule->offset, rule->psid_length, rule->psid };
	if (!rule->explicit)
		peer->ports.psid = low_bits(ea, rule->psid_length);
	return true;
}
