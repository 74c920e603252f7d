/* From a link header, through tags, PPPoE and MPLS, to the IP header. */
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
    ETHER_VN_TAG = 0x8926,   /* Cisco's fabric extenders */
    ETHER_E_TAG = 0x893f,    /* the same job in IEEE 802.1BR */
    ETHER_METADATA = 0x8909, /* Cisco's security group tag */
    ETHER_MPLS = 0x8847,
    ETHER_MPLS_MULTICAST = 0x8848,
    ETHER_PPPOE = 0x8864,
    LARGEST_ETHER_LENGTH = 1500, /* up to this value, the field is an 802.3 length */
    /* Not real types: how a frame without an EtherType starts. */
    STARTS_WITH_ETHERNET = 1,
    STARTS_WITH_IP = 2,
};
enum { MAX_TAGS = 3, MAX_MPLS_LABELS = 8, CONTROL_WORD_BYTES = 4 };
enum { LONGEST_TRAILER = 24 }; /* of padding, a checksum or a tap's timestamp */

struct cursor {
    uint64_t offset;
    uint32_t type;        /* of the header at offset */
    uint32_t payload_end; /* 0 unless the link header gives a length */
    uint32_t ip_offset;   /* of the last IP header */
    uint32_t label;       /* the last MPLS label */
};

INLINE uint32_t ether_type_of_ppp(uint32_t protocol)
{
    if (protocol == 0x0021 || protocol == 0x0057)
        return STARTS_WITH_IP;
    return protocol == 0x0281 ? ETHER_MPLS : 0;
}

/* A PPP header may leave out its address and control bytes, and the first byte of its protocol. */
INLINE int skip_ppp(const struct frame *frame, struct cursor *cursor)
{
    const uint8_t *ppp = frame_at(frame, cursor->offset, 4);
    if (!ppp)
        return missing_header(frame, cursor->offset, 4);
    bool has_address = be16(ppp) == 0xff03;
    uint32_t protocol = has_address ? be16(ppp + 2) : be16(ppp);
    bool is_compressed = protocol >> 8 & 1;
    cursor->type = ether_type_of_ppp(is_compressed ? protocol >> 8 : protocol);
    cursor->offset += 2 * has_address + 2 - is_compressed;
    return OUTCOME_TCP;
}

INLINE bool is_vlan(uint32_t type)
{
    return type == ETHER_VLAN || type == ETHER_QINQ || type == ETHER_QINQ_LEGACY;
}

/* Skips the tags that stand before a frame's real EtherType. */
INLINE int skip_tags(const struct frame *frame, struct cursor *cursor, struct segment *segment)
{
    NO_UNROLL
    for (int tags = 0; tags <= MAX_TAGS; tags++) {
        uint32_t type = cursor->type;
        if (!is_vlan(type) && type != ETHER_VN_TAG && type != ETHER_E_TAG && type != ETHER_METADATA)
            return OUTCOME_TCP;
        /* Each tag ends with the next EtherType, so these are its last four bytes. */
        cursor->offset += is_vlan(type) ? 0 : type == ETHER_VN_TAG ? 2 : 4;
        const uint8_t *tag = frame_at(frame, cursor->offset, 4);
        if (!tag)
            return missing_header(frame, cursor->offset, 4);
        if (is_vlan(type)) {
            /* A router on a trunk sees a packet twice on one interface, in two VLANs. */
            segment->wrapping.vlan = be16(tag) & 0xfff;
            segment->point = point_within(segment->point, segment->wrapping.vlan);
        }
        cursor->type = be16(tag + 2);
        cursor->offset += 4;
    }
    return OUTCOME_TOO_DEEP;
}

/* For tunnels that do not say where their frame starts. It reads 15 bytes. */
INLINE bool looks_like_ethernet(const uint8_t *at)
{
    uint32_t type = be16(at + 12), version = at[14] >> 4;
    return (type == ETHER_IPV4 && version == 4) || (type == ETHER_IPV6 && version == 6) ||
           is_vlan(type) || type == ETHER_PPPOE;
}

/* MPLS does not say what it carries. It is IP, or an Ethernet frame that may follow a control word
 * (RFC 4448). An address of such a frame can start like an IP header, but then the length is wrong.
 */
INLINE int find_mpls_payload(const struct frame *frame, struct cursor *cursor)
{
    const uint8_t *at = frame_at(frame, cursor->offset, 20);
    if (!at)
        return missing_header(frame, cursor->offset, 20);
    uint32_t version = at[0] >> 4, ip_length = version == 4 ? be16(at + 2) : 40 + be16(at + 4);
    bool fits_ip = (version == 4 || version == 6) &&
                   is_within(cursor->offset + ip_length, frame->length, LONGEST_TRAILER);
    cursor->type = STARTS_WITH_ETHERNET;
    if (!fits_ip && looks_like_ethernet(at))
        return OUTCOME_TCP;
    if (version)
        cursor->type = STARTS_WITH_IP;
    else
        cursor->offset += CONTROL_WORD_BYTES;
    return OUTCOME_TCP;
}

INLINE int skip_mpls(const struct frame *frame, struct cursor *cursor)
{
    NO_UNROLL
    for (int labels = 0; labels < MAX_MPLS_LABELS; labels++) {
        const uint8_t *label = frame_at(frame, cursor->offset, 4);
        if (!label)
            return missing_header(frame, cursor->offset, 4);
        cursor->offset += 4;
        cursor->label = be32(label) >> 12;
        if (label[2] & 1)
            return find_mpls_payload(frame, cursor);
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

    int outcome = skip_tags(frame, cursor, segment);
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
