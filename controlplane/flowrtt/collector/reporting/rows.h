/* Filling in flow rows. */
#pragma once
#include "progress.h"

struct rtt rtt_of_flow(const struct collector *collector, const struct connection_state *state,
                       const struct connection *connection, int side, enum span span);

struct flow_row describe_flow(struct collector *collector, struct connection_state *state,
                              const struct connection *connection, int side, enum span span,
                              struct rtt rtt, uint64_t now_us);

/* `connection` is a copy, which the data plane does not change meanwhile. */
void add_flow_rows(struct collector *collector, struct connection_state *state,
                   const struct connection *connection, enum span span, uint64_t now_us);
