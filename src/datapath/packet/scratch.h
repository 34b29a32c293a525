/* Per-CPU working memory of the rare cases: eBPF's stack holds 512 bytes. The common path never looks it up. */
#pragma once

#include "packet/packet.h"

enum { PIECE = 1536, PIECES_PER_PACKET = MAX_MTU / PIECE + 1 };

/* A fragment's payload, or a part of a jumbo fragment's. */
struct piece {
	u16 length, more;
	/* With room to pad to a multiple of four for summing. */
	u8 data[PIECE + 4];
};

/* The token is that of the piece's datagram. */
struct piece_key {
	u32 token[2], offset;
};

/* How a reassembled datagram leaves again, and how far that has got. */
struct progress {
	/* The piece to take next, if `more`. */
	struct piece_key next;
	u32 more;
	/* Where the buffer has an IPv4 header or an IPv6 Fragment header (0: none), and where the payload starts. */
	u32 ipv4_at, fragment_at, payload_at;
	u32 fragment_size, sent;
	/* The IPv4 flags and offset of the whole. */
	u32 flags;
	u32 hairpin;
};

/* What the fragments of one datagram have added up to so far. */
struct tally {
	u64 started;
	u32 random;
	/* `length` is 0 until the last fragment tells it. */
	u32 length, received, largest, sum, ecn;
	/* A hash of each fragment's two ends. Where fragments meet exactly, their ends cancel out. */
	u32 ends;
};

struct scratch {
	struct piece piece;
	struct tally tally;
	struct progress progress;
	/* A loop's position and result. */
	u32 cursor, sum;
	/* The packet that an ICMP error quotes, and the headers of the error being written. */
	struct packet quote;
	struct ipv6 quote6;
	struct {
		struct ethernet ethernet;
		struct ipv4 ip;
		struct icmp icmp;
		struct ipv4 quote;
	} error4;
	struct {
		struct ethernet ethernet;
		struct ipv6 ip6;
		struct icmp icmp;
		struct ipv6 quote;
		struct extension fragment;
	} error6;
};

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__uint(key_size, sizeof(u32));
	__uint(value_size, sizeof(struct scratch));
} mapce_scratch SEC(".maps");

#define USE_SCRATCH(name)                                                           \
	struct scratch *name = bpf_map_lookup_elem(&mapce_scratch, &(u32){ 0 });    \
	if (!name)                                                                  \
	return DROP_KERNEL_REFUSED
