/* RTTs from the changes of QUIC's spin bit (RFC 9312, 3.8.2).
 *
 * A run is a series of datagrams with the same spin value. A change of the value is an edge, unless
 * it is a false change, which comes from reordering or from a host that sets the bit at random. The
 * time from an edge to the next edge in the other direction is a leg. The time to the next edge in
 * the same direction is a period, which is a whole RTT. Both are too long if a host had nothing to
 * send in between.
 */
#pragma once
#include "collector/state.h"

void add_spin_change(struct collector *collector, struct connection_state *state,
                     const struct edge_event *event);

/* Whether the spin bit has recently given an RTT, so that the connection needs no tracker. */
bool is_spinning(const struct connection_state *state, uint64_t now_us);

bool has_random_spin(const struct connection_state *state);
