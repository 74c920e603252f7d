/* The kernel's entry points: parse, observe, and enforce if asked to. */
#include "platform.h"

#include "../core/parse_tcp.h"
#include "../core/pipeline.h"
#include "enforce.h"

char LICENSE[] SEC("license") = "Dual MIT/GPL";

enum { PULLED_HEADER_BYTES = 256 };

INLINE void process(int outcome, struct segment *segment)
{
    if (outcome == OUTCOME_TCP || (SETTINGS.aqm && segment->link_bytes))
        segment->now_us = clock_us();
    if (outcome == OUTCOME_TCP)
        outcome = observe(segment);
    count_packet(outcome, segment);
}

/* "frags" lets it attach at a jumbo MTU. The headers are in the first buffer. */
SEC("xdp.frags")
int flowrtt_xdp(struct xdp_md *xdp)
{
    struct segment segment = {
        .point = xdp->ingress_ifindex << POINT_INTERFACE_SHIFT,
        .wire_packets = 1,
    };
    struct frame frame = {.length = bpf_xdp_get_buff_len(xdp)};
    frame.data = (void *)(long)xdp->data;
    frame.end = (void *)(long)xdp->data_end;
    process(parse(&frame, (struct cursor){.type = STARTS_WITH_ETHERNET}, &segment), &segment);
    return XDP_PASS;
}

STAGE int parse_skb(struct __sk_buff *skb, uint32_t first_header, uint32_t egress,
                    struct segment *segment)
{
    if (!segment)
        return OUTCOME_MALFORMED;
    uint32_t vlan = skb->vlan_present ? skb->vlan_tci & 0xfff : 0;
    *segment = (struct segment){
        .point = skb->ifindex << POINT_INTERFACE_SHIFT | vlan << POINT_VLAN_SHIFT | egress,
        .wire_packets = 1,
    };
    struct frame frame = {(void *)(long)skb->data, (void *)(long)skb->data_end, skb->len};
    return parse(&frame, (struct cursor){.type = first_header}, segment);
}

INLINE int process_skb(struct __sk_buff *skb, uint32_t first_header, uint32_t egress)
{
    struct segment segment = {0};
    int outcome = parse_skb(skb, first_header, egress, &segment);
    if (outcome == OUTCOME_TRUNCATED) { /* the headers are in a fragment */
        bpf_skb_pull_data(skb, MIN(skb->len, PULLED_HEADER_BYTES));
        outcome = parse_skb(skb, first_header, egress, &segment);
    }
    uint32_t mss = skb->gso_size;
    if (mss && segment.length > mss)
        segment.wire_packets = (segment.length + mss - 1) / mss;
    bool is_managed = egress && SETTINGS.aqm && is_managed_interface(skb->ifindex);
    if (is_managed) /* each segment of a super-packet gets its own headers */
        segment.link_bytes = skb->len + (segment.wire_packets - 1) * (skb->len - segment.length);
    process(outcome, &segment);
    /* UNSPEC passes the packet on to the next filter. */
    return is_managed ? enforce(skb, &segment, outcome) : TC_ACT_UNSPEC;
}

SEC("tc")
int flowrtt_in(struct __sk_buff *skb)
{
    return process_skb(skb, STARTS_WITH_ETHERNET, 0);
}

SEC("tc")
int flowrtt_out(struct __sk_buff *skb)
{
    return process_skb(skb, STARTS_WITH_ETHERNET, POINT_EGRESS);
}

/* For interfaces with no link header: tun, WireGuard, PPP. */
SEC("tc")
int flowrtt_in_ip(struct __sk_buff *skb)
{
    return process_skb(skb, STARTS_WITH_IP, 0);
}

SEC("tc")
int flowrtt_out_ip(struct __sk_buff *skb)
{
    return process_skb(skb, STARTS_WITH_IP, POINT_EGRESS);
}
