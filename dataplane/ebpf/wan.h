/* Managing both directions of the link behind a WAN interface.
 *
 * Hosts can be told apart only on the LAN's side of NAT, so flows are tracked there. A download is
 * judged as it leaves for the LAN, where the kernel tells us that it came from the WAN. An upload
 * is seen at the LAN's ingress before it is routed, and may yet go to another LAN or be refused by
 * the firewall. So its host and flow are saved in a record called a ticket, and the packet is
 * judged only if it reaches the WAN's egress.
 *
 * The ticket's number travels in skb->tc_index, because routing overwrites skb->priority and
 * skb->mark belongs to the user.
 *
 * Tolerated race: while a packet waits for ARP or neighbour discovery, its CPU may write
 * TICKETS_PER_CPU more tickets. Its ticket is then overwritten, and it is taken for a packet of
 * another flow.
 */
#pragma once
#include "../core/flows.h"
#include "enforce.h"

CONTEXT_STAGE int write_ticket(struct __sk_buff *skb, const struct segment *segment, int outcome)
{
    struct counters *counters = cpu_counters();
    if (!segment || !counters || !segment->is_ip)
        return 0;
    uint32_t number = bpf_get_smp_processor_id() % MOST_TICKET_CPUS * TICKETS_PER_CPU +
                      counters->tickets++ % TICKETS_PER_CPU;
    struct ticket *ticket = element_at(&tickets, number);
    struct frame frame = frame_of_skb(skb);
    if (!ticket || !read_address(&frame, segment->ip_offset, true, (void *)ticket->address))
        return 0;
    ticket->interface = skb->ifindex;
    ticket->flow = segment->slot * 2 + segment->side;
    ticket->generation = segment->generation;
    ticket->traffic = traffic_of(segment, outcome);
    ticket->protocol = segment->protocol;
    ticket->header_bytes = frame.length - MIN(segment->length + segment->ip_offset, frame.length);
    skb->tc_index = number + 1;
    return 0;
}

/* Parses only as far as the IP header, and computes the packet's size on the link. `header_bytes`
 * is 0 for a packet without a ticket, and a super-packet is then assumed to be TCP with timestamps.
 */
CONTEXT_STAGE int parse_on_wan(struct __sk_buff *skb, uint32_t ip_offset, struct segment *segment,
                               uint32_t header_bytes)
{
    enum { USUAL_TCP_BYTES = 32 };
    if (!segment)
        return 0;
    *segment = (struct segment){.wire_packets = 1};
    struct cursor cursor = {.offset = ip_offset ? 0 : network_offset(skb),
                            .type = ip_offset ? STARTS_WITH_ETHERNET : STARTS_WITH_IP};
    struct frame frame = frame_of_skb(skb);
    parse_link_and_ip(&frame, &cursor, segment);
    uint32_t headers = header_bytes ? segment->ip_offset + header_bytes
                                    : (uint32_t)cursor.offset + USUAL_TCP_BYTES;
    segment->length = frame.length - MIN(headers, frame.length);
    uint32_t mss = skb->gso_size;
    if (mss && segment->length > mss)
        segment->wire_packets = (segment->length + mss - 1) / mss;
    count_link_bytes(skb, segment, OUTCOME_TCP, ETHERNET_BYTES - ip_offset);
    return 0;
}

INLINE void add_to_link(struct link *link, uint32_t bytes)
{
    uint64_t alarm_bytes = LOAD(link->alarm_bytes);
    link->bytes += bytes;
    if (alarm_bytes && link->bytes >= alarm_bytes) {
        link->alarm_bytes = 0;
        wake_controller();
    }
}

/* Counts all that has crossed the link, including what the router itself receives or drops. */
INLINE int count_download(struct __sk_buff *skb, uint32_t ip_offset, struct segment *segment)
{
    struct link *link = managed_link(LINK_DOWNLOAD);
    if (!link)
        return TC_ACT_UNSPEC;
    uint32_t bytes = bytes_on_link(skb->len, 1, 0, link->overhead + ETHERNET_BYTES - ip_offset);
    if (skb->gso_size) { /* only a super-packet's size depends on its headers */
        parse_on_wan(skb, ip_offset, segment, 0);
        bytes = segment->link_bytes;
    }
    add_to_link(link, bytes);
    if (queues_before_the_router())
        enter_virtual_queue(link, bytes, clock_us());
    return TC_ACT_UNSPEC;
}

/* Copies the ticket into the segment, judges an elephant, and returns the host's number. */
INLINE uint32_t redeem_ticket(const struct ticket *ticket, struct segment *segment)
{
    segment->traffic = ticket->traffic;
    segment->protocol = ticket->protocol;
    segment->slot = ticket->flow / 2;
    segment->side = ticket->flow & 1;
    segment->generation = ticket->generation;
    if (segment->traffic == TRAFFIC_ELEPHANT) {
        struct connection *connection = connection_at(segment->slot);
        if (connection && LOAD(connection->generation) == segment->generation)
            judge_elephant(segment, flow_of(connection, segment->side), LINK_UPLOAD);
        else
            segment->traffic = TRAFFIC_MOUSE;
    }
    return find_host((const void *)ticket->address, ticket->interface, segment->now_us);
}

/* A packet without a ticket is the router's own, or comes from an interface that is not watched.
 * The router then counts as its host, and its flow is managed through a bucket.
 */
INLINE int manage_upload(struct __sk_buff *skb, uint32_t ip_offset, struct segment *segment)
{
    struct link *link = managed_link(LINK_UPLOAD);
    const struct ticket *ticket = element_at(&tickets, skb->tc_index - 1);
    if (ticket && ticket->interface != skb->ingress_ifindex)
        ticket = NULL;
    parse_on_wan(skb, ip_offset, segment, ticket ? ticket->header_bytes : 0);
    segment->now_us = clock_us();
    if (segment->is_ip) {
        struct frame frame = frame_of_skb(skb);
        struct address sender = {0};
        uint32_t host = 0;
        segment->traffic = TRAFFIC_OTHER;
        if (ticket)
            host = redeem_ticket(ticket, segment);
        else if (read_address(&frame, segment->ip_offset, true, &sender))
            host = find_host(&sender, 0, segment->now_us);
        if (!enforce(skb, segment, LINK_UPLOAD, host))
            return TC_ACT_SHOT;
    }
    if (link) {
        add_to_link(link, segment->link_bytes);
        enter_virtual_queue(link, segment->link_bytes, segment->now_us);
    }
    return TC_ACT_UNSPEC;
}
