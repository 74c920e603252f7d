/* The periods at which a flow's arrivals repeat. ACK clocking makes the RTT one of them; an
 * application, a radio or pacing makes others.
 */
#pragma once
#include "rhythm.h"

struct peaks {
    struct profile profile;
    float novelty[LAGS]; /* the correlation that no shorter period explains */
    /* Periods, or 0: the two most novel, and the first that repeats about as well as any. */
    float novel[2], clearest;
    float slow;     /* the most novel of those that are too long to be a sender's pacing */
    float strength; /* of the most novel */
};

void find_peaks(struct peaks *peaks, const struct profile *profile, float packets_per_second);

/* The nearest lag. It may lie outside the profile, where the accessors give 0. */
int lag_of(float seconds);

/* The best of that lag and its two neighbours. */
float value_near(const float values[LAGS], int lag);
float depth_at(const struct profile *profile, int lag);
