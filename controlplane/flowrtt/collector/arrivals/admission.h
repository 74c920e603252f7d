/* Which flows get an estimator. Every large one does, and as many small ones as memory allows. */
#pragma once
#include "collector/state.h"

/* Whether the arrival is to be passed on to an estimator now. */
bool admit_arrival(struct collector *collector, struct slot *slot,
                   const struct arrival_event *arrival);
