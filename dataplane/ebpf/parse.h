/* Runs the core's parser on the kernel's two kinds of packet, XDP frames and skbs. */
#pragma once
#if KERNEL_HAS_BTF
#include "parse_in_place.h"
#else
#include "parse_copy.h"
#endif

enum { ETHERNET_BYTES = 14, LONGEST_LEFTOVER = 128 };

INLINE uint32_t vlan_of(const struct __sk_buff *skb)
{
    return skb->vlan_present ? skb->vlan_tci & 0xfff : 0;
}

INLINE int parse_xdp(struct xdp_md *xdp, uint32_t point, struct segment *segment)
{
    *segment = (struct segment){.point = point, .wire_packets = 1};
    return parse_xdp_frame(xdp, (struct cursor){.type = STARTS_WITH_ETHERNET}, segment);
}

/* On an interface without a link header, something may still lie before the IP packet: xfrm keeps
 * the outer packet's Ethernet header, and multipoint GRE keeps its IP and GRE headers. The kernel
 * lets us read the network header but does not tell us its offset. So the offset is computed as the
 * skb's length less the IP packet's length.
 */
INLINE uint32_t network_offset(struct __sk_buff *skb)
{
    union {
        uint64_t word;
        uint8_t byte[8];
    } header, found;
    if (bpf_skb_load_bytes_relative(skb, 0, &header, sizeof(header), BPF_HDR_START_NET))
        return 0;
    uint32_t length = header.byte[0] >> 4 == 6 ? 40 + be16(header.byte + 4) : be16(header.byte + 2);
    uint32_t offset = skb->len - length;
    if (!offset || offset > LONGEST_LEFTOVER ||
        bpf_skb_load_bytes(skb, offset, &found, sizeof(found)))
        return 0;
    return found.word == header.word ? offset : 0;
}

CONTEXT_STAGE int parse_skb(struct __sk_buff *skb, uint32_t first_header, uint32_t point,
                            struct segment *segment)
{
    if (!segment)
        return OUTCOME_MALFORMED;
    *segment = (struct segment){.point = point, .wire_packets = 1, .wrapping.vlan = vlan_of(skb)};
    struct cursor cursor = {.offset = first_header == STARTS_WITH_IP ? network_offset(skb) : 0,
                            .type = first_header};
    return parse_skb_frame(skb, cursor, segment);
}
