/* Turns: a host sends data, falls silent, and then shows that it has heard from its peer, by a
 * higher ACK number or a new TSecr. Nearly every exchange has one, so a short or chatty flow has
 * many.
 *
 * One turn is weak evidence. It is late if either host took time to think, and early if the peer's
 * packet was on its way already. The networks go by how many turns agree.
 */
#pragma once
#include "interface.h"
#include "step.h"

struct turn_watch {
    double start, last_time; /* of the first unanswered data, and of the latest packet */
    float quiet;             /* the silence before that data */
    bool is_open;
};

struct anchor time_turn(struct turn_watch *watch, const struct step *step,
                        const struct flow_hints *hints);
