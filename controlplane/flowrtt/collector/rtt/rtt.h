/* How a flow's series add up to its RTT. */
#pragma once
#include "collector/state.h"

INLINE bool uses_anchors(const struct collector *collector)
{
    return collector->mode == MODE_AUTO || collector->mode == MODE_HANDSHAKE;
}

/* From the two legs alone. */
struct rtt two_way_rtt(const struct collector *collector, const struct flow_state *flow,
                       enum span span, uint64_t now_us);

/* From the best evidence that there is. `is_light` is for a mouse that is seen alone. */
struct rtt current_rtt(const struct collector *collector, const struct connection_state *state,
                       int side, enum span span, uint64_t now_us, bool is_light);

/* The RTT's confidence, lowered where it is the mean of few or widely spread samples. */
float confidence_of_mean(const struct connection_state *state, int side, enum span span,
                         const struct rtt *rtt);
