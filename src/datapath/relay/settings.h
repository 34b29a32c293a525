/* What the control plane has worked out, and what each CPU keeps for itself. layout.ts describes each setting. */
#pragma once

#include "packet/counters.h"
#include "packet/scratch.h"

/* Filled in before loading and then frozen, so the verifier removes the branches that no rule uses. */
const volatile struct {
	char marker[sizeof(CONFIG_MARKER) - 1];
	struct softwire tunnel, translator;
	struct relay_config values;
} settings = { .marker = CONFIG_MARKER };
#define config (settings.values)
#define TUNNEL (&settings.tunnel)
#define TRANSLATOR (&settings.translator)

/* Gives `step` its softwire as a constant, and leaves out the kind that no rule has. */
#define BY_SOFTWIRE(translate, step, ...)                                                      \
	(config.translates && (!config.tunnels || (translate)) ? step(TRANSLATOR, __VA_ARGS__) : \
								 step(TUNNEL, __VA_ARGS__))

enum direction { UPSTREAM, DOWNSTREAM, DIRECTIONS };
enum hook { HOOK_XDP, HOOK_TC, HOOKS };

/* What the slow path knows of the packet in hand. The verifier forgets what lies here, which keeps its work small. */
struct errand {
	/* Whose share of the fragment memory and of the ICMP errors the packet uses. */
	struct address6 sender;
	u32 row;
	/* For a datagram that leaves in fragments: the stage that they go to. */
	u32 next_stage;
	/* The error that the packet's sender is owed, if its type is not 0. */
	struct icmp answer;
	/* If that is ICMPv6: where the buffer has the payload of `ip6`, and the address to answer from. */
	u32 payload_at;
	struct address6 answer_from;
};

struct core {
	/* When a packet last went by way of the kernel's neighbour table. */
	u32 neighbours_used[HOOKS][DIRECTIONS];
	u32 random;
	/* A search's position. */
	u32 cursor;
	struct errand errand;
	struct ipv6 ip6;
	struct bpf_fib_lookup route;
};

#define ARRAY(name, kind, entries, size)       \
	struct {                               \
		__uint(type, kind);            \
		__uint(max_entries, entries);  \
		__uint(key_size, sizeof(u32)); \
		__uint(value_size, size);      \
	} name SEC(".maps")

ARRAY(mapce_cores, BPF_MAP_TYPE_PERCPU_ARRAY, 1, sizeof(struct core));

INLINE struct core *this_core(void)
{
	return bpf_map_lookup_elem(&mapce_cores, &(u32){ 0 });
}

/* RFC 7915 5.1. Xorshift, because the kernel's generator would cost a packet in XDP several per cent. */
INLINE be16 new_identifier(struct core *core)
{
	u32 state = core->random ?: bpf_get_prandom_u32();

	state ^= state << 13;
	state ^= state >> 17;
	state ^= state << 5;
	core->random = state;
	return state * 0x9e3779b1 >> 16;
}
