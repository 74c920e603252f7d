/* Finds out whether a capture's clock is coarse, and how long its ticks are. */
#pragma once
#include "../core/common.h"
#include "native.h"

enum { FINE_TICK_US = 100 };

/* The shortest step of the clock is its tick, if packets share ticks that could not have passed at
 * one instant: a packet and its answer, or nearly all packets. Copies must be left out, since they
 * may have the time of their original.
 */
INLINE void watch_clock(struct clock_watch *clock, const struct segment *segment)
{
    if (clock->least_step_us < FINE_TICK_US)
        return;
    if (clock->last_us) {
        int64_t step_us = segment->now_us - clock->last_us;
        bool is_turn = segment->hash == clock->last_hash && segment->side != clock->last_side;
        clock->steps++;
        clock->ties += !step_us;
        clock->turns += is_turn;
        clock->tied_turns += is_turn && !step_us;
        if (step_us > 0)
            clock->least_step_us = MIN(clock->least_step_us, step_us);
        bool is_coarse = 10 * clock->ties >= 9 * clock->steps ||
                         (clock->tied_turns && 4 * clock->tied_turns >= clock->turns);
        clock->tick_us =
            is_coarse && clock->least_step_us >= FINE_TICK_US ? clock->least_step_us : 0;
    }
    clock->last_us = segment->now_us;
    clock->last_hash = segment->hash;
    clock->last_side = segment->side;
}
