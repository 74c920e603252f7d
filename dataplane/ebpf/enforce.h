/* Carries out what core/aqm.h has decided for a packet: marking, dropping and queueing. */
#pragma once
#include <linux/pkt_cls.h>

#include "../core/aqm.h"
#include "parse.h"
#include "queues.h"

/* Whether a packet that leaves a watched interface belongs to the managed link. With a WAN it does
 * if it came from the WAN, and otherwise if it leaves by the managed interface.
 */
INLINE bool is_on_managed_link(const struct __sk_buff *skb)
{
    const struct link *link = SETTINGS.aqm ? managed_link(LINK_DOWNLOAD) : NULL;
    uint32_t leaving_by = skb->ifindex, came_by = skb->ingress_ifindex;
    OPAQUE(leaving_by); /* or the compiler computes an offset, which the verifier refuses */
    return link && link->interface && link->interface == (SETTINGS.has_wan ? came_by : leaving_by);
}

/* Each segment of a super-packet gets its own headers and the overhead, which may be negative. */
INLINE uint32_t bytes_on_link(uint32_t length, uint32_t segments, uint32_t headers,
                              int32_t overhead)
{
    int32_t bytes = length + (segments - 1) * headers + segments * overhead;
    return MAX(bytes, 1);
}

/* Sets the number of bytes that the packet takes on the link. If the parser has not reached the
 * payload, as in an unknown tunnel, the header length is the packet's length less the segments'
 * payload. `missing_bytes` stands in for an Ethernet header that the interface does not have.
 */
INLINE void count_link_bytes(const struct __sk_buff *skb, struct segment *segment, int outcome,
                             uint32_t missing_bytes)
{
    const struct link *link = managed_link(LINK_DOWNLOAD); /* both links have one overhead */
    uint32_t mss = skb->gso_size, headers = skb->len - MIN(segment->length, skb->len);
    if (mss && skb->gso_segs > 1 && outcome != OUTCOME_TCP) {
        segment->wire_packets = skb->gso_segs;
        uint32_t payload = skb->gso_segs * mss;
        headers = MAX(headers, skb->len - MIN(payload, skb->len));
    }
    int32_t overhead = (link ? link->overhead : 0) + missing_bytes;
    segment->link_bytes = bytes_on_link(skb->len, segment->wire_packets, headers, overhead);
}

/* Sets the CE mark. It writes through helpers, because a direct write anywhere in the program would
 * make the kernel unshare every packet beforehand.
 */
INLINE void set_ce(struct __sk_buff *skb, uint32_t ip_offset)
{
    uint16_t old;
    if (bpf_skb_load_bytes(skb, ip_offset, &old, sizeof(old)))
        return;
    bool is_ipv4 = BIG_ENDIAN16(old) >> 12 == 4;
    uint16_t marked = old | BIG_ENDIAN16(is_ipv4 ? ECN_CE : ECN_CE << 4);
    if (is_ipv4 && bpf_l3_csum_replace(skb, ip_offset + 10, old, marked, sizeof(old)))
        return;
    /* A redirected frame may keep the sum of its bytes in skb->csum. In IPv4 the update of the
     * header checksum leaves that sum unchanged. IPv6 has no header checksum, so the sum must be
     * recomputed.
     */
    bpf_skb_store_bytes(skb, ip_offset, &marked, sizeof(marked),
                        is_ipv4 ? 0 : BPF_F_RECOMPUTE_CSUM);
}

/* Classifies a packet. It must be called after judge_flow(), which labels the elephants. */
INLINE enum traffic traffic_of(const struct segment *segment, int outcome)
{
    if (segment->traffic == TRAFFIC_ELEPHANT)
        return TRAFFIC_ELEPHANT;
    if (SETTINGS.has_wan && outcome == OUTCOME_QUIC)
        return TRAFFIC_MOUSE;
    if (outcome == OUTCOME_FRAGMENT || outcome == OUTCOME_TOO_DEEP || outcome == OUTCOME_LEFT_OUT ||
        segment->protocol != PROTOCOL_TCP)
        return TRAFFIC_OTHER;
    /* A FIN is queued like data. If it overtook the data, the sender would take that for loss. */
    return segment->length || segment->flags & TCP_FIN ? TRAFFIC_MOUSE : TRAFFIC_ACK;
}

/* Marks, drops or queues an IP packet whose `traffic` is set. `host_number` is from find_host().
 * Returns false if the packet is to be dropped.
 */
CONTEXT_STAGE int enforce(struct __sk_buff *skb, struct segment *segment, uint32_t link_number,
                          uint32_t host_number)
{
    const struct link *link = managed_link(link_number);
    if (!segment || !link)
        return true;
    struct placement *placement = NULL;
    if (segment->traffic == TRAFFIC_OTHER) {
        struct other_bucket *bucket =
            find_bucket(bpf_get_hash_recalc(skb), link_number, segment->now_us);
        if (bucket) {
            judge_other(segment, bucket, link_number);
            placement = &bucket->placement;
        }
    } else if (segment->traffic == TRAFFIC_ELEPHANT && (SETTINGS.real_queues || SETTINGS.has_wan)) {
        placement = placement_of(segment);
    }
    if (placement) {
        placement->host = host_number;
        placement->link = link_number;
    }
    if (segment->action == ACTION_MARK) {
        COUNT(marked, segment->wire_packets);
        if (!SETTINGS.dry_run)
            set_ce(skb, segment->ip_offset);
    } else if (segment->action == ACTION_DROP) {
        COUNT(dropped, segment->wire_packets);
        if (!SETTINGS.dry_run)
            return false;
    }
    /* A packet without a class bypasses the shaper. Once the controller is gone and its verdicts
     * have expired, all packets do.
     */
    if (SETTINGS.real_queues && segment->now_us < LOAD(link->verdicts_expire_us)) {
        struct host *host = host_at(host_number);
        struct host_queues *queues = !host ? NULL : link_number ? &host->queues[1] : host->queues;
        skb->priority = SCHEDULER_HANDLE << 16 | choose_queue(segment, placement, queues);
    }
    return true;
}

/* Without real queues, a download's virtual queue stands for the queue at the provider, which the
 * router's own packets have passed too. With them, it stands for those queues.
 */
INLINE bool queues_before_the_router(void)
{
    return SETTINGS.has_wan && !SETTINGS.real_queues;
}

/* The number of the host that a download is for. `known` is that of the train's previous packet,
 * or 0. It is looked up again whenever the host's time is due to be renewed.
 */
INLINE uint32_t find_receiver(struct __sk_buff *skb, const struct segment *segment, uint32_t known)
{
    const struct host *host = host_at(known);
    if (host && segment->now_us <= host->last_us + HOST_SEEN_EVERY_US)
        return known;
    struct frame frame = frame_of_skb(skb);
    struct address address = {0};
    if (!read_address(&frame, segment->ip_offset, false, &address))
        return 0;
    return find_host(&address, skb->ifindex, segment->now_us);
}

/* Manages a packet that leaves by the managed interface. With a WAN, this is a download on its way
 * out to a LAN.
 */
INLINE int manage_egress(struct __sk_buff *skb, struct segment *segment, int outcome,
                         uint32_t *receiver)
{
    struct link *link = managed_link(LINK_DOWNLOAD);
    if (!link)
        return TC_ACT_UNSPEC;
    if (segment->is_ip) {
        if (SETTINGS.has_wan)
            *receiver = find_receiver(skb, segment, *receiver);
        segment->traffic = traffic_of(segment, outcome);
        if (!enforce(skb, segment, LINK_DOWNLOAD, *receiver))
            return TC_ACT_SHOT;
    }
    if (SETTINGS.has_wan) /* it was counted when it came in */
        link->forwarded_bytes += segment->link_bytes;
    else
        link->bytes += segment->link_bytes;
    if (!queues_before_the_router())
        enter_virtual_queue(link, segment->link_bytes, segment->now_us);
    return TC_ACT_UNSPEC;
}
