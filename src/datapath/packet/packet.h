/* A packet as the steps see it: always in IPv4's terms, whichever header the buffer holds. */
#pragma once

#include "packet/headers.h"

enum kind {
	/* TCP and UDP. */
	KIND_PORTS,
	/* ICMP queries, whose identifier stands in for both ports (RFC 7597 8.2). */
	KIND_REQUEST,
	KIND_REPLY,
	/* An ICMP error, which belongs to the flow that it quotes. */
	KIND_ERROR,
	KIND_PORTLESS,
};

struct packet {
	struct ipv4 ip;
	/* The start of the transport header. */
	union {
		struct icmp icmp;
		struct {
			be16 source_port, destination_port, udp_length;
			u16 udp_checksum;
		};
	};
	/* Where that header lies in the buffer, and how many bytes the whole datagram has from there. */
	u32 transport, length;
	u8 kind;
	/* The buffer holds only the first piece; the others wait in the reassembly map. */
	bool reassembled;
	/* It came with an IPv6 Fragment header, which gave it its identifier. */
	bool was_fragment;
	/* It comes in, but from the subscriber itself. */
	bool hairpin;
};

/* A flow's two ends, seen from the subscriber. Ports are in host order. */
struct ends {
	be32 local, remote;
	u32 local_port, remote_port;
};

INLINE bool has_ports(const struct packet *p)
{
	return p->kind <= KIND_REPLY;
}

INLINE struct ends ends_of(const struct packet *p, bool outbound)
{
	u32 source = ntohs(p->source_port), destination = ntohs(p->destination_port);

	if (p->kind != KIND_PORTS)
		source = destination = ntohs(p->icmp.id);
	if (outbound)
		return (struct ends){ p->ip.source, p->ip.destination, source, destination };
	return (struct ends){ p->ip.destination, p->ip.source, destination, source };
}

INLINE bool is_fragment(const struct ipv4 *ip)
{
	return ip->fragment & htons(IPV4_MF | IPV4_OFFSET);
}
