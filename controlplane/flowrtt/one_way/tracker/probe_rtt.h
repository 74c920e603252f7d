/* Every ten seconds BBR cuts its window to four packets for 200 ms. It stops sending until the
 * rest have been acknowledged, which takes one RTT less four packets' time.
 */
#pragma once
#include "step.h"

/* The recent pace, and a pause that may be BBR's. */
struct probe_rtt_watch {
    float recent_packets, long_gap, pace_before;
    float calm, pause, since, packets_since;
};

/* `was_idle` is for a gap that the application explains. */
struct anchor time_probe_rtt(struct probe_rtt_watch *watch, const struct step *step, bool was_idle);
