/* What a connection's earlier flow rows have already reported, in each span. */
#pragma once
#include "collector/state.h"

/* Every slot needs SPAN_SECOND's, so that is packed into the slot and its extra. */
INLINE struct progress progress_of(const struct collector *collector, const struct slot *slot,
                                   enum span span)
{
    if (span == SPAN_INTERVAL)
        return collector->interval_progress[slot - collector->slots];
    struct slot_extra extra = extra_of(collector, slot);
    struct progress progress;
    for (int side = 0; side < 2; side++) {
        progress.bytes[side] =
            (uint64_t)extra.reported_bytes_high[side] << 32 | slot->reported_bytes[side];
        progress.packets[side] = slot->reported_packets[side];
        progress.last_us[side] = slot->reported_us[side];
    }
    return progress;
}

INLINE void note_progress(struct collector *collector, struct slot *slot, enum span span, int side,
                          const struct flow *flow)
{
    if (span == SPAN_INTERVAL) {
        struct progress *progress = &collector->interval_progress[slot - collector->slots];
        progress->bytes[side] = flow->data_bytes;
        progress->packets[side] = flow->data_packets;
        progress->last_us[side] = flow->last_us;
        return;
    }
    struct slot_extra extra = extra_of(collector, slot);
    extra.reported_bytes_high[side] = flow->data_bytes >> 32;
    set_extra(collector, slot, extra);
    slot->reported_bytes[side] = flow->data_bytes;
    slot->reported_packets[side] = flow->data_packets;
    slot->reported_us[side] = flow->last_us;
}

/* Whether that side has sent anything since its last flow row of the span. */
INLINE bool has_new_packets(const struct collector *collector, const struct slot *slot,
                            enum span span, const struct connection *connection, int side)
{
    const struct progress *interval =
        span == SPAN_SECOND ? NULL : &collector->interval_progress[slot - collector->slots];
    const struct flow *flow = &connection->flow[side];
    /* The packets are compared too, because a capture's clock may stand still. */
    return (uint32_t)flow->last_us != (interval ? interval->last_us : slot->reported_us)[side] ||
           (uint32_t)flow->data_packets !=
               (interval ? interval->packets : slot->reported_packets)[side];
}
