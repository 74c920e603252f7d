/* Choosing which direction's RTT statistics a row shows. */
#pragma once
#include "anchors.h"
#include "rtt.h"

/* A direction that sends no data has almost no samples, so it shows the other direction's. */
static inline struct flow_state *statistics_for(struct connection_state *state,
                                                const struct connection *connection, int side)
{
    bool borrows = !connection->flow[side].data_packets &&
                   state->flow[!side].subsample.offered > state->flow[side].subsample.offered;
    return &state->flow[side ^ borrows];
}

/* The RTT from the flow's anchor, however old the anchor is. */
static inline struct rtt anchor_of(const struct collector *collector,
                                   const struct connection_state *state, int side)
{
    const struct slot *slot = &collector->slots[state->slot];
    return uses_anchors(collector) ? anchored_rtt(slot, side, 0, UINT32_MAX) : NO_RTT;
}

static inline float least_rtt_ms(const struct collector *collector,
                                 const struct connection_state *state,
                                 const struct flow_state *statistics)
{
    return fminf(statistics->min_ms, anchor_of(collector, state, statistics - state->flow).rtt_ms);
}
