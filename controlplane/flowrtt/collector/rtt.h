/* How a flow's series add up to its RTT. */
#pragma once
#include "state.h"

struct rtt current_rtt(const struct collector *collector, const struct connection_state *state,
                       int side, uint64_t now_us);
