/* What a radio or a cable modem adds to a link: slots, pauses and a rate that changes.
 *
 * Time is cut into periods, and each period's luck is a hash of its number. So these can be asked
 * about any time, in any order, and a seed always gives the same answers.
 */
#include <math.h>

#include "emulator.h"

enum stream { SLOT_FORWARD, SLOT_BACK, PAUSE_START, PAUSE_LENGTH, RATE, FADE, STREAMS };
enum { SWINGS_PER_FADE = 4 };

/* From 0 to 1. */
static double luck(const struct link *link, enum stream stream, uint64_t period)
{
    uint64_t x = link->radio_seed + (period * STREAMS + stream) * 0x9e3779b97f4a7c15;
    x = (x ^ x >> 32) * 0xd6e8feb86659fd93;
    x = (x ^ x >> 32) * 0xd6e8feb86659fd93;
    return (x >> 11) * 0x1p-53;
}

int64_t after_pause(const struct link *link, int64_t time_ns)
{
    if (!link->pause_ns)
        return time_ns;
    uint64_t period = time_ns / link->pause_every_ns;
    /* Irregular pauses have exponential lengths, and lie anywhere in their period. */
    double stretch = -log(1 - luck(link, PAUSE_LENGTH, period));
    double length = link->pause_ns * (1 + link->irregular * (stretch - 1));
    length = fmin(length, 0.9 * link->pause_every_ns);
    double earlier =
        link->irregular * luck(link, PAUSE_START, period) * (link->pause_every_ns - length);
    double end = (period + 1) * link->pause_every_ns - earlier;
    return end - length <= time_ns && time_ns < end ? end : time_ns;
}

int64_t next_slot(const struct link *link, enum direction direction, int64_t time_ns)
{
    if (!link->slot_ns)
        return time_ns;
    enum stream stream = direction == FORWARD ? SLOT_FORWARD : SLOT_BACK;
    for (uint64_t period = time_ns / link->slot_ns;; period++) {
        /* Regular slots keep one phase, which differs between the directions. */
        double phase = link->irregular * luck(link, stream, period) +
                       (1 - link->irregular) * luck(link, stream, 0);
        int64_t slot_ns = (period + phase) * link->slot_ns;
        if (slot_ns >= time_ns)
            return slot_ns;
    }
}

double bits_per_ns_at(const struct link *link, int64_t time_ns)
{
    if (!link->swing && link->fade <= 1)
        return link->bits_per_ns;
    uint64_t period = time_ns / link->swing_every_ns;
    double draw = 2 * luck(link, RATE, period) - 1;
    /* Cubed, so that deep fades are rare. */
    double depth = pow(luck(link, FADE, period / SWINGS_PER_FADE), 3);
    return link->bits_per_ns * (1 + link->swing * draw) / pow(fmax(link->fade, 1), depth);
}
