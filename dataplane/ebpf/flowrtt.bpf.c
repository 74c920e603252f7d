/* The kernel's entry points: parse, observe, and enforce if asked to. */
#include "platform.h"

#include "enforce.h"
#include "parse.h"
#include "train.h"
#include "wan.h"
#include "windows.h"

char LICENSE[] SEC("license") = "Dual MIT/GPL";

enum { PULLED_HEADER_BYTES = 512 };

STAGE int process_segment(struct segment *segment, int outcome)
{
    if (!segment)
        return outcome;
    if (outcome == OUTCOME_TCP || (SETTINGS.aqm && segment->link_bytes))
        segment->now_us = clock_us();
    if (outcome == OUTCOME_TCP) {
        identify(segment);
        outcome = observe(segment);
    }
    count_packet(outcome, segment);
    return outcome;
}

STAGE int process_datagram(struct segment *segment)
{
    if (!segment)
        return OUTCOME_NOT_TCP;
    segment->now_us = clock_us();
    int outcome = observe_datagram(segment);
    count_packet(outcome, segment);
    return outcome;
}

/* Observes and counts a packet, given the parser's outcome, and returns the final enum outcome. TCP
 * segments and datagrams have separate functions, because the kernel allows only 512 bytes of stack
 * for a whole chain of calls.
 */
INLINE int process(struct segment *segment, int outcome)
{
    return outcome >= OUTCOME_QUIC ? process_datagram(segment) : process_segment(segment, outcome);
}

INLINE void process_xdp(struct xdp_md *xdp)
{
    struct train *train = element_at(&trains, 0);
    if (!train)
        return;
    uint32_t point = point_of_interface(xdp->ingress_ifindex);
    struct frame frame = frame_of_xdp(xdp);
    enum likeness likeness =
        compare_headers(train, &frame, ETHERNET_BYTES, point, frame.end - frame.data);
    if (likeness == HEADERS_REPEATED && continue_train(train)) {
        cap_xdp(xdp, &train->segment);
        return;
    }
    process(&train->segment, parse_xdp(xdp, point, &train->segment));
    cap_xdp(xdp, &train->segment);
    start_train(train, likeness, ETHERNET_BYTES);
}

/* Applies queue management to a packet that has been observed. Windows are capped at ingress. With
 * a WAN they are also capped in packets from the WAN, which may acknowledge an upload.
 */
INLINE int manage_skb(struct __sk_buff *skb, struct train *train, int outcome, uint32_t egress)
{
    struct segment *segment = &train->segment;
    if (!SETTINGS.aqm)
        return TC_ACT_UNSPEC;
    if (!egress || (SETTINGS.has_wan && segment->link_bytes))
        cap_skb(skb, segment);
    if (!egress && SETTINGS.has_wan)
        write_ticket(skb, segment, outcome);
    if (!egress || !segment->link_bytes)
        return TC_ACT_UNSPEC;
    return manage_egress(skb, segment, outcome, &train->receiver);
}

INLINE int process_skb(struct __sk_buff *skb, uint32_t ip_offset, uint32_t egress)
{
    struct train *train = element_at(&trains, egress);
    if (!train)
        return TC_ACT_UNSPEC; /* which passes the packet on to the next filter */
    struct segment *segment = &train->segment;
    uint32_t mss = skb->gso_size;
    uint32_t point = point_within(point_of_interface(skb->ifindex), vlan_of(skb)) | egress;
    bool is_managed = egress && is_on_managed_link(skb);
    struct frame frame = frame_of_skb(skb);
    uint64_t size = (uint64_t)(mss << 1 | is_managed) << 32 | frame.length;
    enum likeness likeness = compare_headers(train, &frame, ip_offset, point, size);
    if (__builtin_expect(likeness == HEADERS_REPEATED && continue_train(train), true))
        return manage_skb(skb, train, OUTCOME_TCP, egress);

    uint32_t first_header = ip_offset ? STARTS_WITH_ETHERNET : STARTS_WITH_IP;
    int outcome = parse_skb(skb, first_header, point, segment);
    if (outcome == OUTCOME_TRUNCATED || segment->options & HAS_CUT_OPTIONS) {
        /* Some of the headers are in page fragments, and not in the skb's linear part. */
        bpf_skb_pull_data(skb, MIN(skb->len, PULLED_HEADER_BYTES));
        outcome = parse_skb(skb, first_header, point, segment);
    }
    if (mss && segment->length > mss)
        segment->wire_packets = (segment->length + mss - 1) / mss;
    if (is_managed)
        count_link_bytes(skb, segment, outcome, SETTINGS.has_wan ? ETHERNET_BYTES - ip_offset : 0);
    outcome = process(segment, outcome);
    train->receiver = 0;
    int verdict = manage_skb(skb, train, outcome, egress);
    start_train(train, likeness, ip_offset);
    return verdict;
}

/* The WAN's packets are not observed, since NAT would make each connection count twice. */
INLINE int process_wan(struct __sk_buff *skb, uint32_t ip_offset, uint32_t egress)
{
    struct train *scratch = element_at(&trains, TRAIN_OF_WAN);
    if (!scratch || !SETTINGS.has_wan)
        return TC_ACT_UNSPEC;
    return egress ? manage_upload(skb, ip_offset, &scratch->segment)
                  : count_download(skb, ip_offset, &scratch->segment);
}

/* "frags" lets it attach at a jumbo MTU. The headers are in the first buffer. */
SEC("xdp.frags")
int flowrtt_xdp(struct xdp_md *xdp)
{
    if (claim_cpu()) {
        process_xdp(xdp);
        release_cpu();
    }
    return XDP_PASS;
}

#define TC_PROGRAM(name, process, ip_offset, egress)                                               \
    SEC("tc") int name(struct __sk_buff *skb)                                                      \
    {                                                                                              \
        if (!claim_cpu())                                                                          \
            return TC_ACT_UNSPEC;                                                                  \
        int verdict = process(skb, ip_offset, egress);                                             \
        release_cpu();                                                                             \
        return verdict;                                                                            \
    }

TC_PROGRAM(flowrtt_in, process_skb, ETHERNET_BYTES, 0)
TC_PROGRAM(flowrtt_out, process_skb, ETHERNET_BYTES, POINT_EGRESS)
TC_PROGRAM(flowrtt_wan_in, process_wan, ETHERNET_BYTES, 0)
TC_PROGRAM(flowrtt_wan_out, process_wan, ETHERNET_BYTES, POINT_EGRESS)
/* For interfaces with no link header: tun, WireGuard, PPP. */
TC_PROGRAM(flowrtt_in_ip, process_skb, 0, 0)
TC_PROGRAM(flowrtt_out_ip, process_skb, 0, POINT_EGRESS)
TC_PROGRAM(flowrtt_wan_in_ip, process_wan, 0, 0)
TC_PROGRAM(flowrtt_wan_out_ip, process_wan, 0, POINT_EGRESS)
