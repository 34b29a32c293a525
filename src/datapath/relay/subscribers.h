/* A subscriber's addresses, and what it may send. Both paths decide by these functions. */
#pragma once

#include "relay/tables.h"
#include "translate/embedding.h"

struct owner {
	const struct rule *rule;
	const struct domain *domain;
};

INLINE struct fmr unpacked(const struct rule *rule)
{
	return (struct fmr){
		.prefix6 = rule->prefix6,
		.prefix4 = rule->prefix4,
		.prefix6_length = rule->prefix6_length,
		.prefix4_length = rule->prefix4_length,
		.ea_length = rule->ea_length,
		.offset = rule->offset,
		.psid_length = rule->psid_length,
		.explicit = rule->explicit,
		.psid = rule->psid,
	};
}

/* Jool repeats the bits that name a host of an IPv4 prefix behind the EA bits, and reads them only there. */
INLINE void repeat_host_bits(const struct rule *rule, struct address6 *address, be32 host)
{
	u32 assigned = rule->prefix4_length + rule->ea_length, end = rule->prefix6_length + 32 - rule->prefix4_length;

	if (assigned >= 32 || end > 64)
		return;
	u64 bits = (u64)(ntohl(host) & ~mask_of(assigned)) << (64 - end);

	address->word[0] |= htonl(bits >> 32);
	address->word[1] |= htonl(bits);
}

/* Everywhere in the relay, a flow's remote end is the subscriber's. Returns false if nobody holds its port. */
INLINE bool subscriber_address(struct owner owner, struct address6 *address, const struct ends *ends)
{
	const struct fmr rule = unpacked(owner.rule);
	struct softwire form;

	form.translate = owner.domain->translate;
	form.identifier_shift = owner.domain->identifier_shift;
	if (!address_under(&form, &rule, address, ends))
		return false;
	if (config.host_bits && owner.domain->translate)
		repeat_host_bits(owner.rule, address, ends->remote);
	return true;
}

/* The address that subscribers know an IPv4 host by. */
INLINE void relay_address(softwire_t wire, const struct domain *domain, struct address6 *address, be32 host)
{
	*address = domain->relay;
	if (wire->translate)
		embed(address, domain->relay_length, host);
}

INLINE bool is_relay_of(const struct domain *domain, const struct address6 *address)
{
	return starts_alike(address, &domain->relay, domain->relay_length);
}

INLINE bool is_routable(const struct domain *domain, be32 host)
{
	return is_unicast4(host) && (!rare(domain->well_known_prefix) || is_global(host));
}

/* RFC 7597 8.1, RFC 7599 8.3. Under MAP-T the result is one whole address, whose host bits the identifier holds. */
INLINE struct sender sender_of(softwire_t wire, struct owner owner, const struct address6 *source)
{
	const struct fmr rule = unpacked(owner.rule);
	struct sender sender;

	sender_under(&rule, &sender, source);
	if (wire->translate) {
		sender.address |= htonl(low_half(source) >> owner.domain->identifier_shift) & ~sender.mask;
		sender.mask = ~0u;
	}
	return sender;
}

INLINE verdict check_port(const struct sender *sender, u32 port, bool with_ports)
{
	if (!sender->ports.psid_length)
		return GO;
	if (!with_ports)
		return DROP_NO_PORTS;
	return has_port(&sender->ports, port) ? GO : DROP_SPOOFED_PORT;
}

/* RFC 7596 6.2. `ends` have passed the other checks. */
INLINE bool is_bound_address(softwire_t wire, struct owner owner, const struct address6 *source, const struct ends *ends)
{
	struct address6 bound;

	if (wire->translate || !owner.domain->exact)
		return true;
	return subscriber_address(owner, &bound, ends) && same_address6(&bound, source);
}

/* RFC 6438: a tunnel packet's label follows from its flow alone, so that every relay gives it the same. */
INLINE be32 flow_label(const struct ipv4 *ip, const struct ends *ends)
{
	u64 hash = ((u64)ntohl(ip->source) << 32 | ntohl(ip->destination)) * 0x9e3779b97f4a7c15;

	hash ^= hash >> 32 ^ (ends->local_port << 16 | ends->remote_port) ^ ip->protocol;
	return htonl(hash * 0x9e3779b97f4a7c15 >> 44 ?: 1);
}
