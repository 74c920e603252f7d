/* The legs of a QUIC connection that is seen in both directions but does not spin. After a silence,
 * one host sends a request and the other acknowledges it, which times the leg to that other host.
 */
#pragma once
#include "collector/state.h"

void time_exchange(struct collector *collector, struct connection_state *state,
                   const struct arrival_event *datagram);
