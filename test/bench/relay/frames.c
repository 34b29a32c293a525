/*
 * Both ends of the relay's benchmark. The generator hands raw frames to a veth, as a network card does to its driver,
 * so each contender pays for a socket buffer only if it needs one. send.c runs it.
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

static __always_inline void add16(struct xdp_md *xdp, __u32 at, __u32 amount)
{
	__u16 *field = (void *)(long)xdp->data + (at & 127);

	if ((void *)(field + 1) > (void *)(long)xdp->data_end)
		return;
	amount += bpf_ntohs(*field);
	*field = bpf_htons(amount + (amount >> 16));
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

/* population.ts has the same arithmetic. UDP checksums stay those of subscriber 0, as no router reads them. */
SEC("xdp")
int generate(struct xdp_md *xdp)
{
	struct job *job = bpf_map_lookup_elem(&jobs, &(__u32){ 0 });
	void *frame = (void *)(long)xdp->data;

	if (!job || frame + FRAME_SIZE > (void *)(long)xdp->data_end)
		return XDP_ABORTED;
	__u32 subscriber = job->cursor = (job->cursor + STRIDE) % job->subscribers;
	__u32 host = subscriber >> 6, psid = subscriber & 63;

	for (int i = 0; i < FRAME_SIZE / 8; i++)
		((__u64 *)frame)[i] = ((__u64 *)job->frame)[i];
	if (job->ipv6_at) {
		add16(xdp, job->ipv6_at + 4, subscriber >> 8);
		add16(xdp, job->ipv6_at + 6, (subscriber & 255) << 8);
		add16(xdp, job->ipv6_at + 12, host);
		add16(xdp, job->ipv6_at + 14, psid);
	}
	if (job->ipv4_at) {
		add16(xdp, job->ipv4_at + 2, host);
		add16(xdp, job->checksum_at, 0xffff - host);
	}
	add16(xdp, job->port_at, psid << 4);
	bpf_xdp_adjust_tail(xdp, job->length - FRAME_SIZE);
	return bpf_redirect(job->ifindex, 0);
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";
