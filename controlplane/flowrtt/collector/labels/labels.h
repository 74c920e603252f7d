/* Which end of a flow is local, and which groups its ends are in. */
#pragma once
#include "collector/state.h"

/* Both return sides_flags. */
uint8_t find_local_end(const struct collector *collector, const struct connection *connection,
                       int side);
uint8_t label_flow(struct collector *collector, const struct connection *connection, int side,
                   struct groups *groups);
