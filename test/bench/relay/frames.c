/*
 * Both ends of the relay's benchmark. The relay's veth gets raw frames, as a driver does from its card, so each
 * contender pays for a socket buffer only if it needs one. send.c runs the generator.
 */
#include <linux/bpf.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#include "job.h"

/* Has no factor in common with the numbers of subscribers, so it visits them all, and never two neighbours in a row. */
#define STRIDE 611953

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct job);
} jobs SEC(".maps");

static __always_inline void add16(struct __sk_buff *skb, __u32 at, __u32 amount)
{
	__u16 *field = (void *)(long)skb->data + (at & 127);

	if ((void *)(field + 1) > (void *)(long)skb->data_end)
		return;
	amount += bpf_ntohs(*field);
	*field = bpf_htons(amount + (amount >> 16));
}

/* population.ts has the same arithmetic. UDP checksums stay those of subscriber 0, as no router reads them. */
SEC("classifier")
int generate(struct __sk_buff *skb)
{
	struct job *job = bpf_map_lookup_elem(&jobs, &(__u32){ 0 });

	/* Each core keeps to a queue of its own, as with a card's RSS. 0 would leave the choice to a hash. */
	skb->queue_mapping = bpf_get_smp_processor_id() + 1;
	for (int sent = 0; job && sent < BURST; sent++) {
		__u32 subscriber = job->cursor = (job->cursor + STRIDE) % job->subscribers;
		__u32 host = subscriber >> 6, psid = subscriber & 63;

		bpf_skb_store_bytes(skb, 0, job->frame, ((job->length - 1) & (FRAME_SIZE - 1)) + 1, 0);
		if (job->ipv6_at) {
			add16(skb, job->ipv6_at + 4, subscriber >> 8);
			add16(skb, job->ipv6_at + 6, (subscriber & 255) << 8);
			add16(skb, job->ipv6_at + 12, host);
			add16(skb, job->ipv6_at + 14, psid);
		}
		if (job->ipv4_at) {
			add16(skb, job->ipv4_at + 2, host);
			add16(skb, job->checksum_at, 0xffff - host);
		}
		add16(skb, job->port_at, psid << 4);
		bpf_clone_redirect(skb, job->ifindex, 0);
	}
	return 0;
}

/* Makes raw frames of what the generator sends. rig.ts gives the device that they go to the next index. */
SEC("xdp")
int convert(struct xdp_md *xdp)
{
	return bpf_redirect(xdp->ingress_ifindex + 1, 0);
}

/* The sinks for frames and for socket buffers. */
SEC("xdp.frags")
int drop_frame()
{
	return XDP_DROP;
}

SEC("tc")
int drop_buffer()
{
	return 2;
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";
