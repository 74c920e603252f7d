/* Which end of a flow is local, and which groups its ends are in. */
#pragma once
#include "collector/state.h"

/* Both functions return bits of `enum sides_flag`. */
uint8_t find_local_end(const struct collector *collector, const struct connection *connection,
                       int side);
uint8_t label_flow(struct collector *collector, const struct connection *connection, int side,
                   struct groups *groups);
