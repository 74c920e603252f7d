/* The queueing on a leg, which is its mean delay less its least. */
#pragma once
#include "state.h"

/* Fewer samples, such as a delayed ACK or two, are no evidence of a queue. */
enum { FEWEST_QUEUEING_SAMPLES = 10 };

INLINE void add_queueing_sample(struct leg_statistics *leg, float ms)
{
    leg->sum_ms += ms;
    leg->count++;
    leg->least_ms = fminf(leg->least_ms, ms);
}

INLINE float queueing_ms(const struct leg_statistics *leg)
{
    if (leg->count < FEWEST_QUEUEING_SAMPLES)
        return NAN;
    return fmax(0, leg->sum_ms / leg->count - leg->least_ms);
}
