/* A few connections that show the queues of the access link.
 *
 * A connection gets a row when its remote host answers, if one is free, and keeps it while it is
 * busy. The controller reads the rows many times a second, at a cost that does not grow with the
 * table.
 */
#pragma once
#include "collector/state.h"

/* After add_leg(). */
void watch_path(struct collector *collector, const struct connection_state *state,
                const struct leg_event *event);
