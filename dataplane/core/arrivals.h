/* Samples of elephants' data packets, for the one-way estimators. */
#pragma once
#include "events.h"

INLINE bool wants_arrivals(const struct flow *own, const struct flow *peer)
{
    uint8_t request = LOAD(own->arrivals);
    if (SETTINGS.arrivals == ARRIVALS_NEVER || !(own->flags & FLOW_ELEPHANT) ||
        request == REQUEST_NO_ARRIVALS)
        return false;
    return SETTINGS.arrivals == ARRIVALS_ALWAYS || !peer->last_us || request == REQUEST_ARRIVALS;
}

INLINE void sample_arrival(const struct segment *segment, struct flow *own, const struct flow *peer,
                           struct event_header header)
{
    if (wants_arrivals(own, peer)) {
        struct arrival_event event = {header, segment->seq, segment->length, segment->tsval,
                                      segment->tsecr};
        event.header.kind = EVENT_ARRIVAL;
        event.header.flags = (own->flags & FLOW_ARRIVAL_GAP ? ARRIVAL_AFTER_GAP : 0) |
                             (segment->options & HAS_TIMESTAMP ? ARRIVAL_TIMESTAMP : 0) |
                             (segment->ecn == ECN_CE ? ARRIVAL_CE : 0) |
                             (segment->flags & TCP_CWR ? ARRIVAL_CWR : 0);
        if (SEND(event)) {
            own->flags &= ~FLOW_ARRIVAL_GAP;
            return;
        }
    }
    own->flags |= FLOW_ARRIVAL_GAP;
}
