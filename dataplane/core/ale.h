/* ALE (Approximate Latency Estimator): the time from data to its ACK, with no state per flow. */
#pragma once
#include "ale_exponential.h"
#include "ale_uniform.h"
#include "flows.h"
#include "histogram.h"

INLINE int ale_take(const struct segment *segment, uint32_t side, uint32_t seq)
{
    uint64_t key = sequence_hash(segment, side, seq, 0);
    return SETTINGS.ale_kind == ALE_UNIFORM ? ale_uniform_take(key, segment->now_us)
                                            : ale_exponential_take(key, segment->now_us);
}

INLINE void ale_insert(const struct segment *segment)
{
    uint64_t key = sequence_hash(segment, segment->side & 1, end_seq(segment), 0);
    if (SETTINGS.ale_kind == ALE_UNIFORM)
        ale_uniform_insert(key, segment->now_us);
    else
        ale_exponential_insert(key, segment->now_us);
}

INLINE int ale_match_ack(const struct segment *segment)
{
    int delay_us = ale_take(segment, !segment->side, segment->ack);
    if (delay_us >= 0)
        record_link_delay(delay_us);
    return delay_us;
}

/* For a segment that found no room in the table. */
INLINE void ale_untracked(const struct segment *segment)
{
    ale_match_ack(segment);
    if (segment->length)
        ale_insert(segment);
}

/* Whether exact matching has taken over the data that `receiver` acknowledges. */
INLINE bool bypasses_ale(const struct flow *receiver)
{
    return !SETTINGS.ale_per_flow && receiver->flags & FLOW_ANSWERED;
}

INLINE void ale_tracked(const struct segment *segment, const struct flow *own,
                        const struct flow *peer, uint32_t seen, struct event_header header)
{
    /* Karn's rule: an ACK may have waited for a retransmission of any data that it covers. */
    bool unambiguous =
        peer->last_us ? before(peer->recover_seq, segment->ack) : seen & SEEN_FIRST_PACKET;
    if (seen & SEEN_NEW_ACK && !bypasses_ale(own) && unambiguous) {
        int delay_us = ale_match_ack(segment);
        if (delay_us >= 0 && SETTINGS.ale_per_flow) {
            struct leg_event event = {header, .delay_us = delay_us, .max_hold_us = delay_us};
            event.header.kind = EVENT_LEG;
            event.header.flags = LEG_ALE | (segment->length ? LEG_PIGGYBACKED : 0);
            SEND(event);
        }
    }
    bool acks_go_elsewhere = own->flags & FLOW_ELEPHANT && !peer->last_us;
    if (seen & SEEN_NEW_DATA && !bypasses_ale(peer) && !acks_go_elsewhere)
        ale_insert(segment);
}
