/* Which samples to believe, and the series that they join. */
#pragma once
#include "collector/state.h"

void add_weighted(struct series *series, float ms, float weight, uint64_t now_us, int method,
                  int confidence);
void add_to_statistics(const struct collector *collector, struct flow_state *flow, float ms,
                       int method);

void add_handshake(const struct collector *collector, struct connection_state *state,
                   const struct handshake_event *event);
void add_leg(const struct collector *collector, struct connection_state *state,
             const struct leg_event *event);
void add_estimate(const struct collector *collector, struct flow_state *flow, uint64_t now_us,
                  const struct estimate *estimate);

/* For a QUIC connection, whose directions have one tracker. */
void add_shared_estimate(const struct collector *collector, struct connection_state *state,
                         uint64_t now_us, const struct estimate *estimate);

void start_span(struct connection_state *state, enum span span);

/* At least once a week. */
void keep_ages_comparable(struct slot *slot, uint64_t now_us);
