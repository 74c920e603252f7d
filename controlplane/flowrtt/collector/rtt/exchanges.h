/* The legs of a chatty QUIC connection that is seen in both directions. After a silence,
 * one host sends a request and the other acknowledges it, which times the leg to that other host.
 */
#pragma once
#include "collector/state.h"

void time_exchange(struct collector *collector, struct connection_state *state,
                   const struct arrival_event *datagram);
/* The leg to the host of `side` without queues, as far as the exchanges have shown it. */
float exchanged_leg_ms(const struct exchange *exchange, int side);
