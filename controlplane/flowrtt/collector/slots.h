/* What the collector keeps for each slot of the data plane's table.
 *
 * Most connections never give more than a handshake. The slot holds that, and gets a state only
 * with a second sample.
 */
#pragma once
#include "state.h"

/* Both return NULL if that connection has ended. */
struct slot *slot_of(const struct collector *collector, uint64_t id);
struct slot *open_slot(struct collector *collector, uint32_t index, uint16_t generation);
void close_slot(struct collector *collector, struct slot *slot);
void unlist_closed_slots(struct collector *collector);

/* False, and nothing is kept, unless the handshake is the connection's first sample. */
bool keep_handshake(struct slot *slot, const struct handshake_event *event);

/* The slot's own state, or else one in `scratch` that takes no more samples. */
struct connection_state *view_state(const struct collector *collector, const struct slot *slot,
                                    struct connection_state *scratch);
struct connection_state *make_state(struct collector *collector, struct slot *slot);
