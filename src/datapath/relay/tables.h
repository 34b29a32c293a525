/*
 * Finds the rule of an IPv4 address and port, or of an IPv6 address. src/relay/tables.ts builds the tables. They never
 * change: other rules come with other programs. No two rules overlap, so any match is the longest.
 */
#pragma once

#include "mapping/arithmetic.h"
#include "relay/settings.h"

/* The loader puts a map of the right size in the place of each. */
#define TABLE(name) ARRAY(name, BPF_MAP_TYPE_ARRAY, 1, CHUNK)

TABLE(mapce_trie);
TABLE(mapce_shares);
TABLE(mapce_rules);
TABLE(mapce_domains);
/* The rules' indexes, in the order of their IPv6 prefixes. */
TABLE(mapce_order6);

INLINE const void *entry(void *table, u32 index, const u32 size)
{
	u32 chunk = index / (CHUNK / size);
	const void *start = bpf_map_lookup_elem(table, &chunk);
	u64 place = index;

	if (!start)
		return NULL;
	opaque(place);
	return start + place % (CHUNK / size) * size;
}

INLINE const struct rule *rule_at(u32 index)
{
	return entry(&mapce_rules, index, sizeof(struct rule));
}

INLINE u32 kind_of(u32 leaf)
{
	return low_bits(leaf, LEAF_BITS);
}

INLINE bool is_subscribers(u32 leaf)
{
	return kind_of(leaf) >= LEAF_RULE;
}

INLINE u32 leaf_of(be32 address)
{
	const u32 strides[] = { STRIDES };
	u32 word = LEAF_NODE, bits = ntohl(address);

#pragma unroll
	for (u32 level = 0; level < sizeof(strides) / sizeof(*strides); level++) {
		const u32 *next = entry(&mapce_trie, (word >> LEAF_BITS) + (bits >> (32 - strides[level])), sizeof(u32));

		word = next ? *next : LEAF_NONE;
		if (kind_of(word) != LEAF_NODE)
			break;
		bits <<= strides[level];
	}
	return word;
}

/* NULL if the leaf has several rules and none for this port. A sole rule still has to check the port. */
INLINE const struct rule *rule_for_port(u32 leaf, u32 port)
{
	u32 index = leaf >> LEAF_BITS;

	if (kind_of(leaf) == LEAF_SHARE) {
		const struct share *share = entry(&mapce_shares, index, sizeof(*share));

		if (!share)
			return NULL;
		u32 psid = psid_of(&(struct port_set){ share->offset, share->psid_length, 0 }, port);

		if (psid < share->first_psid || psid > share->last_psid)
			return NULL;
		index = share->first_rule + psid - share->first_psid;
	} else if (kind_of(leaf) != LEAF_RULE) {
		return NULL;
	}
	return rule_at(index);
}

/* NULL for no rule, and for the place of a PSID that nobody holds. */
INLINE const struct domain *domain_of(const struct rule *rule)
{
	return rule && rule->domain ? entry(&mapce_domains, rule->domain, sizeof(struct domain)) : NULL;
}

INLINE bool starts_alike(const struct address6 *a, const struct address6 *b, u32 length)
{
	u64 high = high_half(a) ^ high_half(b), low = low_half(a) ^ low_half(b);

	if (length > 64)
		return !(high | low >> ((128 - length) & 63));
	return !length || !(high >> ((64 - length) & 63));
}

INLINE const struct rule *rule_in_order(u32 position)
{
	const u32 *index = entry(&mapce_order6, position, sizeof(*index));

	return index ? rule_at(*index) : NULL;
}

/* A binary search, which only the slow path needs: a plain packet names its rule by its IPv4 source. */
INLINE const struct rule *rule_for_ipv6(struct core *core, const struct address6 *address)
{
	const struct rule *rule;

	core->cursor = 0;
#pragma nounroll
	for (u32 step = config.first_step; step; step /= 2) {
		reload();
		if (core->cursor + step >= config.rule_count || !(rule = rule_in_order(core->cursor + step)))
			continue;
		u64 own = high_half(&rule->prefix6), other = high_half(address);

		if (own < other || (own == other && low_half(&rule->prefix6) <= low_half(address)))
			core->cursor += step;
	}
	reload();
	rule = rule_in_order(core->cursor);
	return rule && starts_alike(address, &rule->prefix6, rule->prefix6_length) ? rule : NULL;
}

struct {
	__uint(type, BPF_MAP_TYPE_LPM_TRIE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, MAX_PLACES);
	__uint(key_size, sizeof(struct fmr_key6));
	__uint(value_size, sizeof(u32));
} mapce_places SEC(".maps");

/* One of the constants PLACE_…. */
INLINE u32 place_of(const struct address6 *destination)
{
	const u32 *place = bpf_map_lookup_elem(&mapce_places, &(struct fmr_key6){ 128, *destination });

	return place ? *place : PLACE_HOST;
}
