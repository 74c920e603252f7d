/* One arrival, with what the detectors all need to know of it, and what they give back. */
#pragma once
#include <math.h>

#include "core/segment.h"

struct step {
    const struct arrival_event *arrival;
    double time;                  /* since the tracker began */
    double own_ticks, peer_ticks; /* its TSval and TSecr, counted on from the first */
    uint32_t sent, acked;         /* new bytes */
    bool is_retransmission, has_timestamps, has_new_echo;

    /* The transfer is the data that the flow sends, or if `is_acking` the data that it
     * acknowledges.
     */
    bool is_acking;
    uint32_t moved;    /* new bytes of the transfer */
    float segments;    /* the same, in full segments */
    float gap;         /* since it last moved: as the data left its sender, if timestamps say */
    bool follows_full; /* it last moved by whole segments, so the sender had more to send */
    bool follows_turn; /* since then, data has gone the other way */
};

/* What a detector has timed. An `rtt` of 0 is nothing. */
struct anchor {
    float rtt;
    float quality[2]; /* each detector has its own meanings, and the network learns them */
    bool is_untimed;  /* it does not end at this arrival, or the arrival's TSecr is stale */
};

#define NO_ANCHOR ((struct anchor){0})

/* A ratio as a feature: its logarithm, scaled and limited to about the range that others have. */
INLINE float log_feature(float ratio)
{
    return logf(fminf(fmaxf(ratio, 1e-3f), 1e3f)) / 3;
}
