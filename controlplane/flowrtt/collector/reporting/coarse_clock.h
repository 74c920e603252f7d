/* Leaves out the delays that a capture's clock is too coarse to show. */
#pragma once
#include "collector/state.h"

/* Each of an RTT's two legs can be off by up to a tick. */
enum { FEWEST_TICKS = 3 };

INLINE float tick_ms(const struct collector *collector)
{
    return collector->clock_tick_us ? *collector->clock_tick_us / 1000.0f : 0;
}

INLINE bool is_too_short(struct collector *collector, float ms)
{
    bool is_short = ms < FEWEST_TICKS * tick_ms(collector);
    collector->has_withheld_rtts |= is_short;
    return is_short;
}

INLINE float if_long_enough(struct collector *collector, float ms)
{
    return is_too_short(collector, ms) ? NAN : ms;
}
