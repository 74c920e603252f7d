/* RTTs from the changes of QUIC's spin bit (RFC 9312, 3.8.2).
 *
 * A change is an edge unless it comes from reordering or from a bit that is random. The time from
 * an edge to the other direction's is a leg, and to the same direction's a whole RTT, unless a host
 * had nothing to send in between.
 */
#pragma once
#include "collector/state.h"

void add_spin_change(struct collector *collector, struct connection_state *state,
                     const struct edge_event *event);

/* Whether it has lately given an RTT, so that the connection needs no tracker. */
bool is_spinning(const struct connection_state *state, uint64_t now_us);

bool has_random_spin(const struct connection_state *state);
