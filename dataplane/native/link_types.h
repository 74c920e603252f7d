/* The link headers that only captures have. Layouts: https://www.tcpdump.org/linktypes.html */
#pragma once
#include "platform.h"

#include "wifi.h"

enum {
    LINKTYPE_NULL = 0,
    LINKTYPE_ETHERNET = 1,
    LINKTYPE_PPP = 9,
    LINKTYPE_RAW_LEGACY = 12,
    LINKTYPE_RAW_OPENBSD = 14,
    LINKTYPE_PPP_HDLC = 50,
    LINKTYPE_PPP_ETHER = 51,
    LINKTYPE_RAW = 101,
    LINKTYPE_C_HDLC = 104,
    LINKTYPE_IEEE802_11 = 105,
    LINKTYPE_LOOP = 108,
    LINKTYPE_LINUX_SLL = 113,
    LINKTYPE_RADIOTAP = 127,
    LINKTYPE_PKTAP_ON_MACOS = 149,
    LINKTYPE_IPV4 = 228,
    LINKTYPE_IPV6 = 229,
    LINKTYPE_NFLOG = 239,
    LINKTYPE_PKTAP = 258,
    LINKTYPE_LINUX_SLL2 = 276,
};
enum { PACKET_OUTGOING = 4, PKTAP_OUTGOING = 2, NFULA_PAYLOAD = 9, LARGEST_IP_PACKET = 65575 };

INLINE int after_ether_type(const struct frame *frame, struct cursor *cursor, uint32_t type_at,
                            uint32_t header_length)
{
    if (!frame_at(frame, 0, header_length))
        return missing_header(frame, 0, header_length);
    uint32_t type = be16(frame->data + type_at);
    *cursor = (struct cursor){.offset = header_length, .type = type};
    return type <= LARGEST_ETHER_LENGTH ? OUTCOME_NOT_TCP : OUTCOME_TCP;
}

static inline int after_nflog(struct frame *frame, struct cursor *cursor, bool swapped)
{
    const uint8_t *tlv;
    for (uint64_t at = 4; (tlv = frame_at(frame, at, 4));) {
        uint16_t length = *(const any_uint16 *)tlv, type = *(const any_uint16 *)(tlv + 2);
        if (swapped) {
            length = __builtin_bswap16(length);
            type = __builtin_bswap16(type);
        }
        if (type == NFULA_PAYLOAD) {
            *cursor = (struct cursor){.offset = at + 4, .type = STARTS_WITH_IP};
            frame->length = at + 4 + LARGEST_IP_PACKET; /* NFLOG cuts packets without saying */
            return OUTCOME_TCP;
        }
        if (length < 4)
            return OUTCOME_MALFORMED;
        at += (length + 3) & ~3;
    }
    return OUTCOME_TRUNCATED;
}

/* Apple's header has its length, the link type of the frame after it, the interface's name and the
 * direction.
 */
static inline int after_pktap(const struct frame *frame, struct cursor *cursor, uint32_t *point)
{
    if (!frame_at(frame, 0, 40))
        return missing_header(frame, 0, 40);
    uint32_t link_type = le32(frame->data + 8), name = 0;
    for (const uint8_t *letter = frame->data + 12; letter < frame->data + 36 && *letter; letter++)
        name = name * 31 + *letter;
    *point = point_of_interface(name) | !!(frame->data[36] & PKTAP_OUTGOING);
    *cursor = (struct cursor){.offset = le32(frame->data), .type = STARTS_WITH_IP};
    if (link_type == LINKTYPE_ETHERNET)
        cursor->type = STARTS_WITH_ETHERNET;
    else if (link_type == LINKTYPE_NULL)
        cursor->offset += 4;
    else if (link_type != LINKTYPE_RAW_LEGACY && link_type != LINKTYPE_RAW)
        return OUTCOME_NOT_TCP;
    return OUTCOME_TCP;
}

/* Sets the cursor to where the core's parser starts, and notes the observation point. */
INLINE int enter_link(const struct packet *packet, struct frame *frame, struct cursor *cursor,
                      struct segment *segment, enum content *content)
{
    int outcome = OUTCOME_TCP;
    uint32_t *point = &segment->point;
    *point = point_of_interface(packet->interface);
    switch (packet->link_type) {
    case LINKTYPE_ETHERNET:
        *cursor = (struct cursor){.offset = 0, .type = STARTS_WITH_ETHERNET};
        return outcome;
    case LINKTYPE_RAW:
    case LINKTYPE_RAW_LEGACY:
    case LINKTYPE_RAW_OPENBSD:
    case LINKTYPE_IPV4:
    case LINKTYPE_IPV6:
        *cursor = (struct cursor){.offset = 0, .type = STARTS_WITH_IP};
        return outcome;
    case LINKTYPE_NULL:
    case LINKTYPE_LOOP:
        *cursor = (struct cursor){.offset = 4, .type = STARTS_WITH_IP};
        return outcome;
    case LINKTYPE_PPP_ETHER:
        *cursor = (struct cursor){.offset = 0, .type = ETHER_PPPOE};
        return outcome;
    case LINKTYPE_PPP:
    case LINKTYPE_PPP_HDLC:
        return skip_ppp(frame, cursor);
    case LINKTYPE_C_HDLC:
        return after_ether_type(frame, cursor, 2, 4);
    case LINKTYPE_IEEE802_11:
        return after_wifi(frame, 0, false, cursor, segment, content);
    case LINKTYPE_RADIOTAP:
        return after_radiotap(frame, cursor, segment, content);
    case LINKTYPE_PKTAP:
    case LINKTYPE_PKTAP_ON_MACOS:
        return after_pktap(frame, cursor, point);
    case LINKTYPE_NFLOG:
        return after_nflog(frame, cursor, packet->swapped);
    case LINKTYPE_LINUX_SLL:
        outcome = after_ether_type(frame, cursor, 14, 16);
        if (outcome == OUTCOME_TCP)
            *point |= be16(frame->data) == PACKET_OUTGOING;
        return outcome;
    case LINKTYPE_LINUX_SLL2:
        outcome = after_ether_type(frame, cursor, 0, 20);
        if (outcome == OUTCOME_TCP)
            *point =
                point_of_interface(be32(frame->data + 4)) | (frame->data[10] == PACKET_OUTGOING);
        return outcome;
    }
    return OUTCOME_LINK_TYPE;
}
