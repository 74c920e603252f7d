/* Which end of a flow is local, and which groups its ends are in. */
#pragma once
#include "collector/state.h"

/* These two return bits of `enum sides_flag`. */
uint8_t find_local_end(const struct collector *collector, const struct connection *connection,
                       int side);
uint8_t label_flow(struct collector *collector, uint32_t slot, const struct connection *connection,
                   int side, struct groups *groups);

bool has_local_address(const struct collector *collector, const struct connection_key *key);
