/* QUIC's spin bit (RFC 9000, 17.4). Each change of the bit is sent to the controller, with the gaps
 * and counts that it needs to tell a round trip from idle time, reordering or a random bit.
 */
#pragma once
#include "events.h"

enum { SPIN_BIT = 0x20, ALONE_AFTER_US = 3000000 };

/* Must be called before `own->last_us` is updated for this datagram. */
INLINE void watch_spin(const struct segment *segment, struct flow *own, const struct flow *peer)
{
    struct quic_flow *quic = &own->quic;
    if (!(segment->flags & QUIC_SHORT) || LOAD(quic->ignores_spin))
        return;
    uint32_t gap_us = MIN(elapsed_us(segment->now_us, own->last_us), UINT32_MAX);
    uint32_t flags = quic->spin_flags, value = segment->window & SPIN_BIT ? SPIN_VALUE : 0;
    if (gap_us > quic->longest_gap_us) {
        quic->longest_gap_us = gap_us;
        flags &= ~SPIN_LONGEST_AFTER_FULL;
        flags |= flags & SPIN_AFTER_FULL ? SPIN_LONGEST_AFTER_FULL : 0;
    }
    if (flags & SPIN_STARTED && (flags & SPIN_VALUE) != value) {
        struct edge_event event = {flow_event(segment), gap_us, quic->longest_gap_us,
                                   quic->run_datagrams, 0};
        event.header.kind = EVENT_EDGE;
        event.header.flags =
            (flags ^ SPIN_VALUE) | (segment->length >= LARGE_DATAGRAM ? SPIN_ON_DATA : 0) |
            (elapsed_us(own->last_us, LOAD(peer->last_us)) > ALONE_AFTER_US ? SPIN_IS_ALONE : 0);
        SEND(event);
        quic->longest_gap_us = quic->run_datagrams = 0;
    }
    quic->run_datagrams += segment->wire_packets;
    /* All of a super-packet's datagrams but the last are of one size. */
    uint32_t size = segment->length / segment->wire_packets;
    quic->spin_flags = (flags & SPIN_LONGEST_AFTER_FULL) | SPIN_STARTED | value |
                       (size >= FULL_DATAGRAM ? SPIN_AFTER_FULL : 0);
}
