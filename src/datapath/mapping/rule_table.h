/*
 * The longest match among the FMRs. A trie of 1,000 rules costs a fifth of a packet's time, so each address leaves a
 * hint of the rule that it matched. A hint is checked before it is used, so CPUs may overwrite each other's.
 */
#pragma once

#include "mapping/arithmetic.h"

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, MAX_FMRS);
	__uint(key_size, sizeof(u32));
	__uint(value_size, sizeof(struct fmr));
} mapce_fmrs SEC(".maps");

/* A value is an index into mapce_fmrs. A rule that states its PSID has two IPv4 keys. */
#define FMR_TRIE(name, key)                               \
	struct {                                          \
		__uint(type, BPF_MAP_TYPE_LPM_TRIE);      \
		__uint(map_flags, BPF_F_NO_PREALLOC);     \
		__uint(max_entries, 2 * MAX_FMRS);        \
		__uint(key_size, sizeof(key));            \
		__uint(value_size, sizeof(u32));          \
	} name SEC(".maps")

FMR_TRIE(mapce_fmrs4, struct fmr_key4);
FMR_TRIE(mapce_fmrs6, struct fmr_key6);

enum { HINT_BITS = 16 };

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__uint(key_size, sizeof(u32));
	__uint(value_size, sizeof(u16) << HINT_BITS);
} mapce_hints SEC(".maps");

INLINE u16 *hint_for(u32 hash)
{
	u16 *hints = bpf_map_lookup_elem(&mapce_hints, &(u32){ 0 });

	return hints ? &hints[hash * 0x9e3779b1 >> (32 - HINT_BITS)] : NULL;
}

INLINE const struct fmr *fmr_at(u32 index)
{
	return bpf_map_lookup_elem(&mapce_fmrs, &index);
}

INLINE const struct fmr *search(void *trie, const void *key, u16 *hint)
{
	const u32 *index = bpf_map_lookup_elem(trie, key);

	if (!index)
		return NULL;
	/* Writing only a change keeps the line in the other CPUs' caches. */
	if (hint && *hint != *index)
		*hint = *index;
	return fmr_at(*index);
}

INLINE const struct fmr *fmr_for_ipv4(be32 address)
{
	u16 *hint = hint_for(ntohl(address));
	const struct fmr *rule = hint ? fmr_at(*hint) : NULL;

	if (rule && rule->innermost4 && (address & htonl(mask_of(rule->prefix4_length))) == rule->prefix4)
		return rule;
	return search(&mapce_fmrs4, &(struct fmr_key4){ 32, address, 0 }, hint);
}

/* Rules that state their PSID can share one address. `psid` is the port's bits from the offset on, left-aligned. */
INLINE const struct fmr *fmr_for_port(be32 address, u32 psid)
{
	return search(&mapce_fmrs4, &(struct fmr_key4){ 48, address, htonl(psid) }, NULL);
}

INLINE const struct fmr *fmr_for_ipv6(const struct address6 *address)
{
	u16 *hint = hint_for(ntohl(address->word[0] * 31 + address->word[1]));
	const struct fmr *rule = hint ? fmr_at(*hint) : NULL;

	/* Rule prefixes beyond /64 are too rare to deserve hints. */
	if (rule && rule->innermost6 && rule->prefix6_length - 1 < 64 &&
	    !((high_half(address) ^ high_half(&rule->prefix6)) >> (64 - rule->prefix6_length)))
		return rule;
	return search(&mapce_fmrs6, &(struct fmr_key6){ 128, *address }, hint);
}
