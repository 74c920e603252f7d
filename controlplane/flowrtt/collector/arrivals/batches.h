/* Grouping arrivals by flow, with a counting sort. */
#pragma once
#include "collector/state.h"

void add_arrival(struct collector *collector, struct connection_state *state,
                 const struct arrival_event *event);
