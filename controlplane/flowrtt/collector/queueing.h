/* The queueing on a leg, which is its mean delay less its least. */
#pragma once
#include "state.h"

enum { FEWEST_QUEUEING_SAMPLES = 10, NEGLIGIBLE_QUEUE_MS = 5 };

INLINE void add_queueing_sample(struct leg_statistics *leg, float ms, bool was_prompt)
{
    leg->sum_ms += ms;
    leg->count++;
    leg->prompt_sum_ms += was_prompt * ms;
    leg->prompt_count += was_prompt;
    leg->least_ms = fminf(leg->least_ms, ms);
}

/* A delayed ACK or a server's think time looks like a queue. So samples that may hold one can only
 * show that there is none.
 */
INLINE float queueing_ms(const struct leg_statistics *leg)
{
    if (leg->prompt_count >= FEWEST_QUEUEING_SAMPLES)
        return fmax(0, leg->prompt_sum_ms / leg->prompt_count - leg->least_ms);
    float most_ms =
        leg->count >= FEWEST_QUEUEING_SAMPLES ? leg->sum_ms / leg->count - leg->least_ms : NAN;
    return most_ms < NEGLIGIBLE_QUEUE_MS ? fmaxf(0, most_ms) : NAN;
}
