/* What send.c tells frames.c. */
#pragma once

#include <linux/types.h>

/* A burst is about what a driver hands over in one poll. */
enum { FRAME_SIZE = 128, BURST = 32 };

struct job {
	/* The frame of subscriber 0. */
	__u8 frame[FRAME_SIZE];
	__u32 length, ifindex, subscribers;
	/* Where the frame has the subscriber's IPv6 address, IPv4 address, port, and IPv4 header checksum; 0 for nowhere. */
	__u32 ipv6_at, ipv4_at, port_at, checksum_at;
	__u32 cursor;
};
