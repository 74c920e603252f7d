/* What the collector writes to the data plane's table. */
#pragma once
#include "state.h"

void advise_data_plane(struct collector *collector, const struct connection_state *state, int side,
                       const struct rtt *rtt);
void advise_first_rtt(struct collector *collector, const struct connection_state *state,
                      uint64_t now_us);
