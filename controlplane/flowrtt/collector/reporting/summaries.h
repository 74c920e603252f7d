/* Filling in the rows that sum up a connection's life. */
#pragma once
#include "collector/state.h"

void add_summary_rows(struct collector *collector, struct connection_state *state,
                      const struct connection *connection);
