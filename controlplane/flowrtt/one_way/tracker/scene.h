/* The scene is all that has been measured of a flow since its last reading. The candidates, their
 * features and the clues are all made from it.
 */
#pragma once
#include "peaks.h"
#include "state.h"

#define STRONG_RHYTHM 0.2f /* the correlation from which a peak is remembered as an anchor */
#define USUAL_RTT 0.05f

struct scene {
    const struct tracker *tracker;
    struct activity_counts counts;
    struct delay_reading delay;
    struct present present;
    struct peaks now, lasting; /* of the rhythm: in this reading, and in a moving average */
    float seconds, segments_per_second, since_loss, tick;
    /* Rates are multiplied by this, so that no flow looks faster than those that were fitted to. */
    float slowed;
};

INLINE float share(float part, float whole)
{
    return whole > 0 ? part / whole : 0;
}

/* Takes what the detectors have gathered, and closes each history's pending anchors. */
void set_scene(struct tracker *tracker, uint64_t now_us, struct scene *scene);

/* Updates the moving averages that later readings compare themselves with. */
void remember_scene(struct tracker *tracker, const struct scene *scene);
