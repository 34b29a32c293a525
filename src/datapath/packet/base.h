/* Types, and how a step reports its result. */
#pragma once

#include <linux/bpf.h>
#include <stdbool.h>
#include <stddef.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

typedef __u8 u8;
typedef __u16 u16;
typedef __u32 u32;
typedef __u64 u64;
typedef __u16 be16;
typedef __u32 be32;

struct address6 {
	be32 word[4];
};

#include "layout.h"

/* The MIPS JIT has no BPF-to-BPF calls. */
#define INLINE static inline __attribute__((always_inline))
#define rare(condition) __builtin_expect(!!(condition), 0)
#define min(a, b) ((a) < (b) ? (a) : (b))
#define max(a, b) ((a) > (b) ? (a) : (b))
#define htons bpf_htons
#define ntohs bpf_ntohs
#define htonl bpf_htonl
#define ntohl bpf_ntohl

/* Hides a value's origin from the compiler, so that the verifier sees the bounds check on the register in use. */
#define opaque(value) asm volatile("" : "+r"(value))
/* Makes the compiler read memory again. A loop whose state lives in a map looks the same to the verifier each turn. */
#define reload() asm volatile("" ::: "memory")

enum { PACKET_HOST = 0 };
enum { TC_CONTINUE = -1, TC_PASS = 0, TC_DROP = 2, TC_CONSUMED = 4 };

/* The shared steps know no role. They get what they need of its settings as an argument. */
typedef const volatile struct softwire *softwire_t;

/* A step returns GO, a DROP_ counter, or one of the other ends that a packet can meet. */
typedef u32 verdict;
enum {
	GO = 0,
	/* Nothing is left to send, and nothing was lost. */
	CONSUMED = COUNTERS,
	/* The packet is untouched, and the fast path cannot finish it. */
	SLOW_PATH,
	/* The packet is a fragment. */
	FRAGMENTED,
	/* The buffer holds the start of a datagram that leaves in fragments. */
	REFRAGMENTING,
	/* The buffer now holds an answer to its sender. */
	ANSWERED,
};

#define TRY(step)                              \
	do {                                   \
		verdict outcome_ = (step);     \
		if (rare(outcome_ != GO))      \
			return outcome_;       \
	} while (0)
