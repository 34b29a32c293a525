/* Who is at the other end: the relay, a mesh peer, or this CE itself on a hairpin. */
#pragma once

#include "ce/addresses.h"

enum peer { PEER_RELAY, PEER_MESH, PEER_SELF };
enum { AF_INET6 = 10 };

INLINE bool goes_by_gateway(enum peer peer)
{
	return peer == PEER_RELAY ? config.relay_by_gateway : config.peers_by_gateway;
}

INLINE enum peer destination_for(struct address6 *address, const struct ends *ends, bool with_ports)
{
	struct port_set set = own_ports();

	if (config.hairpin && rare(ends->remote == config.ipv4) && has_port(&set, ends->remote_port)) {
		copy_address6(address, &config.ipv6);
		return PEER_SELF;
	}
	if (config.mesh && peer_address(WIRE, address, ends, with_ports))
		return PEER_MESH;
	relay_address(address, ends->remote);
	return PEER_RELAY;
}

/* RFC 7597 8.1, RFC 7599 8.2. Under MAP-T the result is always one whole address. */
INLINE verdict identify(struct sender *sender, const struct address6 *address)
{
	bool relay = is_relay(address);

	*sender = (struct sender){};
	if (config.mesh && (!relay || config.fmr_inside_dmr) &&
	    identify_peer(sender, address, relay ? (int)config.relay_length : -1)) {
		if (config.translate)
			sender->address |= ipv4_in_identifier(WIRE, address) & ~sender->mask;
		return GO;
	}
	if (rare(!relay)) {
		if (!config.hairpin || !is_own6(address))
			return DROP_UNKNOWN_SOURCE;
		*sender = (struct sender){ config.ipv4, ~0u, own_ports() };
	} else if (config.translate) {
		sender->address = ipv4_in_dmr(address);
	}
	return GO;
}

INLINE verdict check_source_port(const struct sender *sender, const struct ends *ends, bool with_ports)
{
	if (!sender->ports.psid_length)
		return GO;
	return with_ports && has_port(&sender->ports, ends->remote_port) ? GO : DROP_SPOOFED_PORT;
}
