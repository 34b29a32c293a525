/* Wire formats. The kernel's own structs have bit fields, which would follow the build machine's byte order. */
#pragma once

#include "packet/base.h"

enum { ETHERNET = 14, ETHERTYPE_IPV4 = 0x0800, ETHERTYPE_IPV6 = 0x86dd };
enum { IPV4 = 20, IPV6 = 40, EXTENSION = 8, ICMP = 8, UDP = 8, TCP = 20, IPV6_MIN_MTU = 1280, MAX_LENGTH = 0xffff };

enum protocol {
	PROTO_HOP_BY_HOP = 0,
	PROTO_ICMP = 1,
	PROTO_IGMP = 2,
	PROTO_IPV4 = 4,
	PROTO_TCP = 6,
	PROTO_UDP = 17,
	PROTO_DCCP = 33,
	PROTO_ROUTING = 43,
	PROTO_FRAGMENT = 44,
	PROTO_AH = 51,
	PROTO_ICMP6 = 58,
	PROTO_DESTINATION = 60,
	PROTO_UDPLITE = 136,
};

enum { TCP_SYN = 0x02 };
enum { ECN_NONE, ECN_ECT1, ECN_ECT0, ECN_CE, ECN_MASK = 3 };
enum { IPV4_DF = 0x4000, IPV4_MF = 0x2000, IPV4_OFFSET = 0x1fff, IPV6_MORE = 1, IPV6_OFFSET = 0xfff8 };

enum icmp_type {
	ICMP_ECHO_REPLY = 0,
	ICMP_UNREACHABLE = 3,
	ICMP_ECHO = 8,
	ICMP_TIME_EXCEEDED = 11,
	ICMP_PARAMETER = 12,
	ICMP_TIMESTAMP = 13,
	ICMP_TIMESTAMP_REPLY = 14,
	ICMP6_UNREACHABLE = 1,
	ICMP6_TOO_BIG = 2,
	ICMP6_TIME_EXCEEDED = 3,
	ICMP6_PARAMETER = 4,
	ICMP6_ECHO = 128,
	ICMP6_ECHO_REPLY = 129,
	ICMP6_NEIGHBOR_SOLICIT = 135,
	ICMP6_NEIGHBOR_ADVERT = 136,
};

/* Padded in front, so that the IP header behind it is aligned. */
struct ethernet {
	u16 padding;
	u8 destination[6], source[6];
	be16 type;
};

struct ipv4 {
	u8 version_length, tos;
	be16 length, id, fragment;
	u8 ttl, protocol;
	u16 checksum;
	be32 source, destination;
};

struct ipv6 {
	be32 version_class_label;
	be16 length;
	u8 next, hop_limit;
	struct address6 source, destination;
};

/* The first eight bytes of any extension header; `offset` and `id` are those of a Fragment header. */
struct extension {
	u8 next, length;
	union {
		be16 offset;
		struct {
			u8 routing_type, segments_left;
		};
	};
	be32 id;
};

struct icmp {
	u8 type, code;
	u16 checksum;
	union {
		be32 parameter;
		be16 id;
		u8 byte[4];
	};
};

struct frame6 {
	struct ethernet ethernet;
	struct ipv6 ip6;
};

/* The role defines the header that its frames have between the steps. */
INLINE struct ethernet ethernet_header(u16 type);

INLINE u32 ipv4_header_length(const struct ipv4 *ip)
{
	return (ip->version_length & 0xf) * 4;
}

INLINE u8 traffic_class(const struct ipv6 *ip6)
{
	return ntohl(ip6->version_class_label) >> 20;
}

/* What the other version's header takes over (RFC 7915 4.1, 5.1; RFC 6040 4.1). */
INLINE u8 carried_class(softwire_t wire, u8 class)
{
	return wire->zero_class ? 0 : class;
}

INLINE be32 version_and_class(u8 class)
{
	return htonl(6u << 28 | (u32) class << 20);
}

INLINE bool is_extension(u8 protocol)
{
	return protocol == PROTO_HOP_BY_HOP || protocol == PROTO_ROUTING || protocol == PROTO_FRAGMENT ||
	       protocol == PROTO_DESTINATION;
}
