/* What the collector keeps for each slot of the data plane's table.
 *
 * Most connections give no sample but their handshake. The slot itself holds the handshake, and a
 * `connection_state` is allocated only when a second sample comes.
 */
#pragma once
#include "state.h"

/* slot_of and open_slot return NULL if the connection has ended. */
struct slot *slot_of(const struct collector *collector, uint64_t id);
struct slot *open_slot(struct collector *collector, uint32_t index, uint16_t generation);
void close_slot(struct collector *collector, struct slot *slot);
void unlist_closed_slots(struct collector *collector);

/* Stores the handshake in the slot if it is the connection's first sample. Otherwise it stores
 * nothing and returns false.
 */
bool keep_handshake(struct slot *slot, const struct handshake_event *event);

/* Returns the slot's state. If the slot has none, a temporary state is built in `scratch`, and
 * samples added to that state are not kept.
 */
struct connection_state *view_state(const struct collector *collector, const struct slot *slot,
                                    struct connection_state *scratch);
struct connection_state *make_state(struct collector *collector, struct slot *slot);
