/* The CE's own addresses and ports, and the relay's addresses. */
#pragma once

#include "ce/settings.h"
#include "mapping/rules.h"
#include "translate/embedding.h"

INLINE bool is_own4(be32 address)
{
	return (address & config.ipv4_mask) == config.ipv4;
}

INLINE bool is_own6(const struct address6 *address)
{
	/* Only the interface identifier has bits that vary. */
	return address->word[1] == config.ipv6.word[1] && address->word[0] == config.ipv6.word[0] &&
	       (address->word[2] & config.ipv6_mask.word[2]) == config.ipv6.word[2] &&
	       (address->word[3] & config.ipv6_mask.word[3]) == config.ipv6.word[3];
}

INLINE bool is_relay(const struct address6 *address)
{
	return matches(address, &config.relay, &config.relay_mask);
}

INLINE bool has_prefix(void)
{
	return config.ipv4_mask != ~0u;
}

/* Translation leaves no IPv4 header to name the host within a prefix, so the identifier does. */
INLINE void own_address6(struct address6 *address, be32 local)
{
	copy_address6(address, &config.ipv6);
	if (config.translate && has_prefix())
		set_low_half(address, low_half(address) | (u64)ntohl(local & ~config.ipv4_mask) << config.identifier_shift);
}

INLINE be32 own_address4(const struct address6 *address)
{
	return has_prefix() ? config.ipv4 | (ipv4_in_identifier(WIRE, address) & ~config.ipv4_mask) : config.ipv4;
}

INLINE struct port_set own_ports(void)
{
	return (struct port_set){ config.port_offset, config.psid_length, config.psid };
}

INLINE void relay_address(struct address6 *address, be32 remote)
{
	copy_address6(address, &config.relay);
	if (config.translate)
		embed(address, config.relay_length, remote);
}

INLINE be32 ipv4_in_dmr(const struct address6 *address)
{
	return embedded(address, config.relay_length);
}

INLINE bool is_routable(be32 remote)
{
	return is_unicast4(remote) && (!config.well_known_prefix || is_global(remote));
}

/* Whatever is sent toward the LAN must carry the map device's address. */
INLINE struct ethernet ethernet_header(u16 type)
{
	return (struct ethernet){ .destination = { MAP_MAC }, .type = htons(type) };
}
