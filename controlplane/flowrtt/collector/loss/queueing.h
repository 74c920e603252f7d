/* The queueing delay on a leg, which is the leg's mean delay minus its minimum. */
#pragma once
#include "collector/state.h"

enum { FEWEST_QUEUEING_SAMPLES = 10, NEGLIGIBLE_QUEUE_MS = 5 };

INLINE void add_to_sums(struct leg_sums *sums, float ms, bool was_prompt)
{
    sums->sum_ms += ms;
    sums->count++;
    sums->prompt_sum_ms += was_prompt * ms;
    sums->prompt_count += was_prompt;
}

INLINE void add_queueing_sample(struct leg_statistics *leg, float ms, bool was_prompt)
{
    add_to_sums(&leg->all, ms, was_prompt);
    add_to_sums(&leg->recent, ms, was_prompt);
    leg->least_ms = fminf(leg->least_ms, ms);
}

/* A delayed ACK or a server's think time looks like a queue, so only prompt answers can measure a
 * queue. With too few of those, the other samples can still show that the queue is negligible.
 */
INLINE float queueing_of(const struct leg_sums *sums, float least_ms, uint64_t fewest)
{
    if (sums->prompt_count >= fewest)
        return fmax(0, sums->prompt_sum_ms / sums->prompt_count - least_ms);
    float most_ms = sums->count >= fewest ? sums->sum_ms / sums->count - least_ms : NAN;
    return most_ms < NEGLIGIBLE_QUEUE_MS ? fmaxf(0, most_ms) : NAN;
}

INLINE float queueing_ms(const struct leg_statistics *leg)
{
    return queueing_of(&leg->all, fminf(leg->least_ms, leg->handshake_ms), FEWEST_QUEUEING_SAMPLES);
}

INLINE float take_recent_queueing_ms(struct leg_statistics *leg)
{
    if (isnan(queueing_ms(leg)))
        return NAN;
    float ms = queueing_of(&leg->recent, fminf(leg->least_ms, leg->handshake_ms), 1);
    leg->recent = (struct leg_sums){0};
    return ms;
}
