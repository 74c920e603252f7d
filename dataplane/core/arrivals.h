/* Sends arrival events, which describe single packets, to the one-way estimators. */
#pragma once
#include "flows.h"

/* QUIC gets its tracker after a quarter of the packets that make an elephant. It cannot wait until
 * it is an elephant, because a flow of pure ACKs never becomes one.
 */
enum { TRACKED_SHARE_OF_ELEPHANT = 4 };

/* An elephant's data packets are sent to the controller in two cases: when a published
 * one-way method or a user's own is in use, or when the controller asks for them because it cannot
 * measure both legs of a two-way flow.
 */
INLINE bool wants_data_arrivals(const struct flow *own)
{
    return own->flags & FLOW_ELEPHANT &&
           (SETTINGS.arrivals & ARRIVALS_ALWAYS ||
            (SETTINGS.arrivals == ARRIVALS_IF_ONE_WAY && LOAD(own->arrivals) == REQUEST_ARRIVALS));
}

INLINE void describe_segment(struct arrival_event *event, const struct segment *segment)
{
    event->header.flags =
        (segment->options & HAS_TIMESTAMP ? ARRIVAL_TIMESTAMP : 0) |
        (segment->ecn == ECN_CE || segment->options & HAS_INNER_CE ? ARRIVAL_CE : 0) |
        (segment->flags & TCP_CWR ? ARRIVAL_CWR : 0) |
        (segment->flags & TCP_ECE ? ARRIVAL_ECE : 0) |
        (segment->options & HAS_AE ? ARRIVAL_AE : 0) |
        ((segment->options & (HAS_SACK | HAS_DSACK)) == HAS_SACK ? ARRIVAL_SACK : 0);
    event->seq = segment->seq;
    event->tsval = segment->tsval;
    event->tsecr = segment->tsecr;
    event->ack = segment->ack;
    event->sack_start = segment->sack_start;
    event->sack_end = segment->sack_end;
}

/* False if there was no room. */
STAGE int send_arrival(const struct segment *segment, bool follows_gap)
{
    if (!segment)
        return false;
    struct arrival_event scratch, *event = reserve_arrival(&scratch);
    if (!event)
        return count_if_lost(false);
    __builtin_memset(event, 0, sizeof(*event)); /* its padding too */
    event->header = flow_event(segment);
    event->header.kind = EVENT_ARRIVAL;
    event->length = segment->length;
    if (segment->protocol == PROTOCOL_TCP) {
        describe_segment(event, segment);
    } else {
        event->header.flags = ARRIVAL_QUIC;
        event->ack = segment->side;
    }
    event->header.flags |= follows_gap ? ARRIVAL_AFTER_GAP : 0;
    submit_arrival(event);
    return true;
}

INLINE void sample_arrival(const struct segment *segment, struct flow *own, bool is_wanted)
{
    if (is_wanted && LOAD(own->arrivals) != REQUEST_NO_ARRIVALS &&
        send_arrival(segment, own->flags & FLOW_ARRIVAL_GAP || own->holes >= SAMPLED_HOLES))
        own->flags &= ~FLOW_ARRIVAL_GAP;
    else
        own->flags |= FLOW_ARRIVAL_GAP;
}
