/* Gives test packets a checksum state, and reports the states in which merged packets arrive. */
#include <linux/bpf.h>

#include <bpf/bpf_helpers.h>

enum { CONTINUE = -1 };
/* The last byte of the source address of a frame that the "network card" has verified. As in wire.ts. */
enum { VERIFIED_AT = 11, VERIFIED = 0xcc };
/* eBPF cannot tell CHECKSUM_NONE from CHECKSUM_PARTIAL, but GRO leaves no packet in the former. */
enum { PARTIAL, UNNECESSARY, COMPLETE, STATES };

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, STATES);
	__type(key, __u32);
	__type(value, __u32);
} merged SEC(".maps");

SEC("tc/card")
int card(struct __sk_buff *skb)
{
	__u8 mark;

	if (!bpf_skb_load_bytes(skb, VERIFIED_AT, &mark, 1) && mark == VERIFIED)
		bpf_csum_level(skb, BPF_CSUM_LEVEL_INC);
	return CONTINUE;
}

SEC("tc/witness")
int witness(struct __sk_buff *skb)
{
	__u32 state = bpf_csum_level(skb, BPF_CSUM_LEVEL_QUERY) >= 0 ? UNNECESSARY :
		      bpf_csum_update(skb, 0) >= 0                  ? COMPLETE :
								      PARTIAL;
	__u32 *count = bpf_map_lookup_elem(&merged, &state);

	if (count && skb->gso_size)
		++*count;
	return CONTINUE;
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";
