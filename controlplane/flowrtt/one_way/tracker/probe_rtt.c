/* Every ten seconds BBR cuts its window to four packets for 200 ms. It stops sending until the
 * rest have been acknowledged, which takes one RTT less four packets' time.
 */
#include "clues.h"

enum {
    PROBE_WINDOW = 4,
    PROBE_US = 180000,
    PAUSE_GAPS = 8,   /* a pause is this many mean gaps, and above any recent gap */
    PACE_US = 200000, /* the mean gap's memory */
    LONG_GAP_LIFE_US = 1000000,
    CALM_US = 2000000,
    LONGEST_PAUSE_US = 1000000,
};

/* `disturbed` is for a retransmission or idle time, which explain a pause in another way. */
uint32_t time_probe_rtt(struct pause_watch *watch, uint32_t gap_us, bool disturbed)
{
    uint32_t rtt_us = 0;
    float mean_gap_us = PACE_US / (watch->recent_packets + 1);
    watch->since_us += gap_us;
    watch->calm_us = disturbed ? 0 : MIN(watch->calm_us + gap_us, CALM_US);
    if (watch->calm_us < CALM_US) {
        watch->pause_us = 0;
    } else if (watch->pause_us && watch->since_us > PROBE_US) {
        bool crawled = 3 * watch->packets_since * watch->pace_before_us < PROBE_US;
        if (crawled && watch->packets_since > 1)
            rtt_us = watch->pause_us + (PROBE_WINDOW - 1) * watch->pace_before_us;
        watch->pause_us = 0;
    } else if (gap_us > MAX(PAUSE_GAPS * mean_gap_us, 1.25f * watch->long_gap_us) &&
               gap_us < LONGEST_PAUSE_US) {
        watch->pace_before_us = mean_gap_us;
        watch->pause_us = gap_us;
        watch->since_us = watch->packets_since = 0;
    }
    watch->packets_since++;
    watch->recent_packets = 1 + watch->recent_packets * PACE_US / (PACE_US + (float)gap_us);
    float faded_us = watch->long_gap_us * (1 - (float)gap_us / LONG_GAP_LIFE_US);
    watch->long_gap_us = MAX(faded_us, gap_us);
    return rtt_us;
}
