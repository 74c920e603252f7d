/* Filling in flow rows. */
#pragma once
#include "collector/state.h"

/* Whether that side has sent anything since its last flow row. */
INLINE bool has_new_packets(const struct slot *slot, const struct connection *connection, int side)
{
    return (uint32_t)connection->flow[side].last_us != slot->reported_us[side];
}

struct rtt rtt_of_flow(const struct collector *collector, const struct connection_state *state,
                       const struct connection *connection, int side);

struct flow_row describe_flow(struct collector *collector, struct connection_state *state,
                              const struct connection *connection, int side, struct rtt rtt,
                              uint64_t now_us);
void add_flow_rows(struct collector *collector, struct connection_state *state,
                   const struct connection *connection, uint64_t now_us);
