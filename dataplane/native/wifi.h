/* IEEE 802.11 data frames, and the radiotap header (https://www.radiotap.org) before them. */
#pragma once
#include "platform.h"

#include "../core/parse_link.h"

enum { RADIOTAP_TSFT = 1, RADIOTAP_FLAGS = 2, RADIOTAP_PADDED = 0x20, RADIOTAP_BAD_FCS = 0x40 };
enum { WIFI_TYPE = 0x0c, WIFI_DATA = 0x08, WIFI_NO_DATA = 0x40, WIFI_QOS = 0x80 };
enum {
    WIFI_FOUR_ADDRESSES = 3,
    WIFI_MORE_FRAGMENTS = 4,
    WIFI_RETRY = 8,
    WIFI_PROTECTED = 0x40,
    WIFI_ORDER = 0x80
};
enum { QOS_A_MSDU = 0x80, SNAP_BYTES = 8 };

INLINE uint32_t le16(const uint8_t *at)
{
    return at[0] | at[1] << 8;
}

INLINE uint32_t le32(const uint8_t *at)
{
    return le16(at) | le16(at + 2) << 16;
}

INLINE bool is_snap(const struct frame *frame, uint64_t at)
{
    const uint8_t *snap = frame_at(frame, at, SNAP_BYTES);
    return snap && be32(snap) == 0xaaaa0300;
}

/* The frame starts at `start`. Of an A-MSDU, only the first packet is read. */
static inline int after_wifi(const struct frame *frame, uint64_t start, bool is_padded,
                             struct cursor *cursor, struct segment *segment, enum content *content)
{
    const uint8_t *wifi = frame_at(frame, start, 2);
    if (!wifi)
        return missing_header(frame, start, 2);
    if ((wifi[0] & (WIFI_TYPE | WIFI_NO_DATA)) != WIFI_DATA) {
        *content = CONTENT_WIFI_CONTROL;
        return OUTCOME_NOT_TCP;
    }
    uint64_t length = (wifi[1] & WIFI_FOUR_ADDRESSES) == WIFI_FOUR_ADDRESSES ? 30 : 24;
    if (!frame_at(frame, start, length + SNAP_BYTES))
        return missing_header(frame, start, length + SNAP_BYTES);
    bool is_aggregate = wifi[0] & WIFI_QOS && wifi[length] & QOS_A_MSDU;
    if (wifi[0] & WIFI_QOS)
        length += wifi[1] & WIFI_ORDER ? 6 : 2;
    uint64_t at = start + (is_padded ? (length + 3) & ~3 : length) + (is_aggregate ? 14 : 0);
    /* Some drivers decrypt a frame, but leave the bit set and the cipher's header in. */
    if (wifi[1] & WIFI_PROTECTED && !is_snap(frame, at) && !is_snap(frame, at += 8)) {
        *content = CONTENT_ENCRYPTED_WIFI;
        return OUTCOME_NOT_TCP;
    }
    if (wifi[1] & WIFI_MORE_FRAGMENTS || wifi[22] & 15)
        return OUTCOME_FRAGMENT;
    if (!frame_at(frame, at, SNAP_BYTES))
        return missing_header(frame, at, SNAP_BYTES);
    segment->medium = wifi[1] & WIFI_RETRY ? MEDIUM_RADIO_RETRY : MEDIUM_RADIO;
    *cursor = (struct cursor){.offset = at + SNAP_BYTES, .type = be16(frame->data + at + 6)};
    return is_snap(frame, at) && cursor->type > LARGEST_ETHER_LENGTH ? OUTCOME_TCP
                                                                     : OUTCOME_NOT_TCP;
}

static inline int after_radiotap(const struct frame *frame, struct cursor *cursor,
                                 struct segment *segment, enum content *content)
{
    if (!frame_at(frame, 0, 8))
        return missing_header(frame, 0, 8);
    uint32_t length = le16(frame->data + 2), present = le32(frame->data + 4), at = 8;
    if (!frame_at(frame, 0, length))
        return missing_header(frame, 0, length);
    while (at + 4 <= length && frame->data[at - 1] & 0x80) /* another word of fields present */
        at += 4;
    if (present & RADIOTAP_TSFT)
        at = ((at + 7) & ~7) + 8;
    uint32_t flags = present & RADIOTAP_FLAGS && at < length ? frame->data[at] : 0;
    if (flags & RADIOTAP_BAD_FCS)
        return OUTCOME_MALFORMED;
    return after_wifi(frame, length, flags & RADIOTAP_PADDED, cursor, segment, content);
}
