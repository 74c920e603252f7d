/* A few connections are watched to measure the queues of the access link.
 *
 * A connection gets a free row, if there is one, when its remote host answers. It keeps the row
 * until it ends or falls silent. The controller reads the rows many times a second, and the cost of
 * that does not grow with the connection table.
 */
#pragma once
#include "collector/state.h"

/* Call this after add_leg(), which decides whether the sample is accepted. */
void watch_path(struct collector *collector, const struct connection_state *state,
                const struct leg_event *event);
