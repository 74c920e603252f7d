/* Which samples to believe, and the series that they join. */
#pragma once
#include "state.h"

void add_handshake(const struct collector *collector, struct connection_state *state,
                   const struct handshake_event *event);
void add_leg(const struct collector *collector, struct connection_state *state,
             const struct leg_event *event);
void add_estimate(const struct collector *collector, struct flow_state *flow, uint64_t now_us,
                  const struct estimate *estimate);
void start_interval(struct connection_state *state);

/* At least once a week. */
void keep_ages_comparable(struct slot *slot, uint64_t now_us);
