/* From a link header, through VLAN, PPPoE and MPLS, to the IP header. */
#pragma once
#include "frame.h"
#include "point.h"
#include "segment.h"

enum {
    ETHER_IPV4 = 0x0800,
    ETHER_IPV6 = 0x86dd,
    ETHER_VLAN = 0x8100,
    ETHER_QINQ = 0x88a8,
    ETHER_QINQ_LEGACY = 0x9100,
    ETHER_MPLS = 0x8847,
    ETHER_MPLS_MULTICAST = 0x8848,
    ETHER_PPPOE = 0x8864,
    LARGEST_ETHER_LENGTH = 1500, /* up to this value, the field is an 802.3 length */
    /* Not real types: how a frame without an EtherType starts. */
    STARTS_WITH_ETHERNET = 1,
    STARTS_WITH_IP = 2,
};
enum { MAX_VLAN_TAGS = 3, MAX_MPLS_LABELS = 8 };

struct cursor {
    uint64_t offset;
    uint32_t type;        /* of the header at offset */
    uint32_t payload_end; /* 0 unless the link header gives a length */
    uint32_t ip_offset;   /* of the last IP header */
};

INLINE uint32_t ether_type_of_ppp(uint32_t protocol)
{
    if (protocol == 0x0021 || protocol == 0x0057)
        return STARTS_WITH_IP;
    return protocol == 0x0281 ? ETHER_MPLS : 0;
}

INLINE int skip_vlans(const struct frame *frame, struct cursor *cursor, struct segment *segment)
{
    NO_UNROLL
    for (int tags = 0; tags <= MAX_VLAN_TAGS; tags++) {
        uint32_t type = cursor->type;
        if (type != ETHER_VLAN && type != ETHER_QINQ && type != ETHER_QINQ_LEGACY)
            return OUTCOME_TCP;
        const uint8_t *tag = frame_at(frame, cursor->offset, 4);
        if (!tag)
            return missing_header(frame, cursor->offset, 4);
        /* A router on a trunk sees a packet twice on one interface, in two VLANs. */
        segment->wrapping.vlan = be16(tag) & 0xfff;
        segment->point = point_within(segment->point, segment->wrapping.vlan);
        cursor->type = be16(tag + 2);
        cursor->offset += 4;
    }
    return OUTCOME_TOO_DEEP;
}

INLINE int skip_mpls(const struct frame *frame, struct cursor *cursor)
{
    NO_UNROLL
    for (int labels = 0; labels < MAX_MPLS_LABELS; labels++) {
        const uint8_t *label = frame_at(frame, cursor->offset, 4);
        if (!label)
            return missing_header(frame, cursor->offset, 4);
        cursor->offset += 4;
        if (label[2] & 1) {
            cursor->type = STARTS_WITH_IP;
            return OUTCOME_TCP;
        }
    }
    return OUTCOME_TOO_DEEP;
}

/* Like every parser here, it returns OUTCOME_TCP for "go on". */
INLINE int parse_link(const struct frame *frame, struct cursor *cursor, struct segment *segment)
{
    if (cursor->type == STARTS_WITH_ETHERNET) {
        const uint8_t *ethernet = frame_at(frame, cursor->offset, 14);
        if (!ethernet)
            return missing_header(frame, cursor->offset, 14);
        uint32_t type = be16(ethernet + 12);
        if (type <= LARGEST_ETHER_LENGTH)
            return OUTCOME_NOT_TCP;
        cursor->type = type;
        cursor->offset += 14;
    }
    if (cursor->type == ETHER_IPV4 || cursor->type == ETHER_IPV6)
        return OUTCOME_TCP;

    int outcome = skip_vlans(frame, cursor, segment);
    if (outcome != OUTCOME_TCP)
        return outcome;
    if (cursor->type == ETHER_PPPOE) {
        const uint8_t *pppoe = frame_at(frame, cursor->offset, 8);
        if (!pppoe)
            return missing_header(frame, cursor->offset, 8);
        cursor->type = ether_type_of_ppp(be16(pppoe + 6));
        /* Some links pad the IP packet, and only PPPoE's length is true. */
        if (be16(pppoe + 4))
            cursor->payload_end = cursor->offset + 6 + be16(pppoe + 4);
        cursor->offset += 8;
    }
    if (cursor->type == ETHER_MPLS || cursor->type == ETHER_MPLS_MULTICAST)
        return skip_mpls(frame, cursor);
    return OUTCOME_TCP;
}
