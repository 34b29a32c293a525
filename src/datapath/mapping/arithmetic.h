/* Both directions of one mapping rule (RFC 7597 5.2, 5.3 and 6), wherever a role has found it. */
#pragma once

#include "mapping/port_set.h"
#include "packet/address.h"
#include "packet/packet.h"

INLINE u32 mask_of(u32 length)
{
	return 0xffffffff00000000 >> length;
}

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

/* The address of the CE that holds the remote end. Returns false if its port is in none of the rule's sets. */
INLINE bool address_under(softwire_t wire, const struct fmr *rule, struct address6 *address, const struct ends *ends)
{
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

INLINE void sender_under(const struct fmr *rule, struct sender *peer, const struct address6 *address)
{
	u32 suffix = suffix_length(rule), assigned = rule->prefix4_length + suffix;
	u64 ea = ea_bits(rule, address);

	peer->address = rule->prefix4 | htonl(ea >> (rule->ea_length - suffix) << (32 - assigned));
	peer->mask = htonl(mask_of(assigned));
	peer->ports = (struct port_set){ rule->offset, rule->psid_length, rule->psid };
	if (!rule->explicit)
		peer->ports.psid = low_bits(ea, rule->psid_length);
}
