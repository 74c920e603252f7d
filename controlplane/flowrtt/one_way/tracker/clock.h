/* A host's timestamp clock: how long its tick is, drift included (RFC 7323 allows 1 ms to 1 s, and
 * Linux can use 1 us).
 */
#pragma once
#include "step.h"

enum { CLOCK_EPOCHS = 16 };

/* A time at the observer, and a value of the clock that was seen then. */
struct moment {
    double time, ticks;
};

struct host_clock {
    double tick; /* 0 until it is known */
    double nominal_tick, ticks;
    float trend;       /* the least delay's rise over the flow's life, as a share of the time */
    float straight;    /* from 0 to 1: how steady that rise is, which a queue's is not */
    bool is_fitted;    /* the tick includes the drift */
    uint32_t restarts; /* ticks from before one cannot be compared with later ones */

    bool has_value, has_started;
    uint32_t value;
    struct moment first;
    double next_check, epoch, epoch_end;
    struct moment least[CLOCK_EPOCHS]; /* the moment of least delay in each epoch */
    int epochs;
};

/* Counts on past the 32 bits of a timestamp. */
double unwrap_ticks(struct host_clock *clock, uint32_t value);

/* For a value that was on its way to us without waiting at a host, as far as we can tell. */
void observe_clock(struct host_clock *clock, struct moment moment);

/* How much later the packet of `moment` was, for its timestamp, than that of `earlier`. */
INLINE double delay_change(const struct host_clock *clock, struct moment earlier,
                           struct moment moment)
{
    return moment.time - earlier.time - (moment.ticks - earlier.ticks) * clock->tick;
}
