/*
 * How the cache learns with no access to conntrack. A packet that enters the ordinary path leaves its name in a ring,
 * and carries the ticket's number in skb->tc_index. Where it comes out, the two show what the kernel did to it.
 */
#pragma once

#include "cache/flow.h"
#include "packet/parse.h"

/* These lie above the key's `service`. */
enum { SERVICE_MASK = 0xffffff, FROM_WAN_BIT = 1 << 24, COPY_BIT = 1 << 25, DF_BIT = 1 << 26 };

struct ticket {
	be32 remote, address;
	u32 bits;
	u16 port, number;
	u32 device, issued;
	u8 tos, ttl;
	/* That of one packet on the wire, in IPv4's terms. */
	u16 length;
	u32 seal;
};
_Static_assert(sizeof(struct ticket) == CACHE_TICKET_SIZE, "layout.ts has another size");

/* The control plane supplies one of CACHE_TICKETS when the cache is on. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__uint(key_size, sizeof(u32));
	__uint(value_size, sizeof(struct ticket));
} mapce_tickets SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__uint(key_size, sizeof(u32));
	__uint(value_size, sizeof(u32));
} mapce_issued SEC(".maps");

INLINE u32 seal_ticket(const struct ticket *t)
{
	return seal_words(t->remote, t->address, t->bits, (u32)t->port << 16 | t->number, t->device, t->issued,
			  (u32)t->length << 16 | t->tos << 8 | t->ttl, 0);
}

INLINE struct ticket *ticket_at(u32 number)
{
	number %= CACHE_TICKETS;
	return bpf_map_lookup_elem(&mapce_tickets, &number);
}

/* Each CPU has numbers of its own, so no two packets get the same. 0 is no ticket. */
INLINE u16 next_number(cache_t cache)
{
	u32 *issued = bpf_map_lookup_elem(&mapce_issued, &(u32){ 0 }), cpu = bpf_get_smp_processor_id();

	if (!issued || cpu >> cache->cpu_bits)
		return 0;
	if (!(u16)(++*issued << cache->cpu_bits))
		++*issued;
	return *issued << cache->cpu_bits | cpu;
}

INLINE bool issue(struct __sk_buff *skb, cache_t cache, const struct key *key, const struct packet *p, u32 bits, u32 now)
{
	struct ticket ticket = {
		key->remote, key->address, key->service | bits | (p->ip.fragment ? DF_BIT : 0), key->port,
		next_number(cache), skb->ifindex, now, p->ip.tos, p->ip.ttl, IPV4 + segment_length(skb, p), 0,
	};
	struct ticket *place = ticket_at(ticket.number);

	if (!place || !ticket.number)
		return false;
	ticket.seal = seal_ticket(&ticket);
	*place = ticket;
	skb->tc_index = ticket.number;
	return true;
}

/* False if the packet has none, or if a newer one has taken its place in the ring. */
INLINE bool read_ticket(const struct __sk_buff *skb, struct ticket *ticket)
{
	const struct ticket *place = skb->tc_index ? ticket_at(skb->tc_index) : NULL;

	if (!place)
		return false;
	*ticket = *place;
	reload();
	return ticket->number == skb->tc_index && ticket->seal == seal_ticket(ticket);
}

/* A copy only asks the firewall and conntrack. It ends where it comes out of the ordinary path. */
INLINE bool is_copy(const struct __sk_buff *skb)
{
	struct ticket ticket = {};

	return rare(skb->tc_index) && read_ticket(skb, &ticket) && ticket.bits & COPY_BIT;
}

INLINE struct key ticket_key(const struct ticket *ticket)
{
	return (struct key){ ticket->remote, ticket->bits & SERVICE_MASK, ticket->address, ticket->port };
}

/* The priority that the kernel gives a packet that it forwards. */
INLINE u32 priority_of(u8 tos)
{
	return 0x4620 >> (tos >> 3 & 3) * 4 & 0xf;
}

/* Whether forwarding and NAT of the subscriber's end are all that happened to the packet. */
INLINE bool is_untouched(const struct __sk_buff *skb, const struct ticket *ticket, const struct key *key,
			 const struct ipv4 *ip)
{
	return key->remote == ticket->remote && key->service == (ticket->bits & SERVICE_MASK) &&
	       ip->tos == ticket->tos && ip->ttl + 1 == ticket->ttl && ip->fragment == (ticket->bits & DF_BIT ? htons(IPV4_DF) : 0) &&
	       !skb->mark && (!skb->priority || skb->priority == priority_of(ip->tos));
}
