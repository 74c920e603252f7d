/* Caps a flow's window by lowering the receive window in the ACKs that come back from the managed
 * link.
 *
 * The window's right edge must not move back (RFC 9293, 3.8.6), so a lower cap takes effect only as
 * the ACK number advances. For this we track the right edge of every ACK since the handshake. A
 * scaled window cannot express every edge, so the edge may move back by less than one unit of the
 * scale (RFC 7323, 2.4).
 *
 * Tolerated race: if a flow's ACKs arrive on two CPUs at once, the further edge may be forgotten.
 * The next ACK may then shrink the window, which a sender has to tolerate.
 */
#pragma once
#include "segment.h"

/* Returns the cap of the flow that `side` sends, or NULL if that flow cannot be capped. */
INLINE struct window_cap *cap_of(const struct segment *segment, bool side)
{
    struct window_cap *cap = window_cap_at(segment->slot * 2 + side);
    return cap && cap->scale && cap->generation == (uint16_t)segment->generation ? cap : NULL;
}

/* Makes both directions cappable at a handshake's final ACK. `own_scale` is the client's window
 * shift plus 1, and `peer_scale` is the server's.
 */
STAGE int allow_caps(const struct segment *segment, uint32_t own_scale, uint32_t peer_scale)
{
    if (!segment || segment->wrapping.outer_tunnel)
        return 0;
    for (int n = 0; n < 2; n++) {
        struct window_cap *cap = window_cap_at(segment->slot * 2 + ((segment->side ^ n) & 1));
        uint8_t scale = n ? own_scale : peer_scale;
        if (cap)
            *cap = (struct window_cap){.generation = segment->generation, .scale = scale};
    }
    return 0;
}

INLINE void note_segment_size(const struct segment *segment)
{
    struct window_cap *cap = cap_of(segment, segment->side & 1);
    if (cap && segment->length > (uint32_t)cap->segment_bytes * segment->wire_packets)
        cap->segment_bytes = MIN(segment->length / segment->wire_packets, UINT16_MAX);
}

/* For a segment of a known connection. Returns the value for its window field. */
INLINE int capped_window(const struct segment *segment)
{
    const struct link *link = managed_link(LINK_DOWNLOAD); /* both links' verdicts expire at once */
    if (!link)
        return 0;
    struct window_cap *cap = cap_of(segment, !segment->side);
    if (!cap || (segment->flags & (TCP_ACK | TCP_SYN | TCP_RST)) != TCP_ACK)
        return segment->window;
    if (segment->options & HAS_FIXED_WINDOW) {
        cap->scale = 0;
        return segment->window;
    }
    uint32_t shift = (cap->scale - 1) & 15, window = segment->window, wanted = LOAD(cap->bytes);
    if (wanted && cap->has_edge && segment->now_us < LOAD(link->verdicts_expire_us)) {
        uint32_t promised =
            before(segment->ack, cap->right_edge) ? cap->right_edge - segment->ack : 0;
        uint32_t size = MAX(cap->segment_bytes, TYPICAL_PAYLOAD);
        /* The minimum is rounded down to the scale's unit, so its last segment may be a little
         * short. If it were rounded up, the extra bytes would go out as a small packet in every
         * round trip.
         */
        uint32_t fewest = MAX(FEWEST_CAPPED_SEGMENTS * size >> shift << shift, 2 * size);
        uint32_t units = ((uint64_t)MAX(wanted, fewest) + (1 << shift) - 1) >> shift;
        /* The window already promised is rounded down. Rounding it up would advance the right edge
         * with every ACK, and the window would never shrink to the cap.
         */
        window = MIN(window, MAX(units, promised >> shift));
    }
    if (window < segment->window)
        COUNT(capped, 1);
    uint32_t edge = segment->ack + (window << shift);
    if (!cap->has_edge || before(cap->right_edge, edge)) {
        cap->right_edge = edge;
        cap->has_edge = true;
    }
    return SETTINGS.dry_run ? segment->window : window;
}
