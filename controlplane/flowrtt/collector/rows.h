/* Filling in flow and summary rows. */
#pragma once
#include "state.h"

struct flow_row describe_flow(struct collector *collector, struct connection_state *state,
                              const struct connection *connection, int side, uint64_t now_us);
void add_flow_rows(struct collector *collector, struct connection_state *state,
                   const struct connection *connection, uint64_t now_us);
void add_summary_rows(struct collector *collector, struct connection_state *state,
                      const struct connection *connection);
