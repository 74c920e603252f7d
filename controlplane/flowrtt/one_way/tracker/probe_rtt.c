#include "probe_rtt.h"

#define PROBE_TIME 0.18f
#define PACE_MEMORY 0.2f
#define LONG_GAP_MEMORY 1.0f
#define CALM_TIME 2.0f /* of steady sending, before a pause can be BBR's */
#define LONGEST_PAUSE 1.0f
#define IDLE_TIME 0.2f
enum {
    PROBE_WINDOW = 4,
    PAUSE_GAPS = 8 /* a pause is this many mean gaps, and above any recent gap */
};

struct anchor time_probe_rtt(struct probe_rtt_watch *watch, const struct step *step, bool was_idle)
{
    if (step->is_acking)
        return NO_ANCHOR;
    if (step->is_retransmission) /* which explains the pause in another way */
        watch->pause = 0;
    if (!step->moved)
        return NO_ANCHOR;
    struct anchor anchor = NO_ANCHOR;
    float gap = step->gap, mean_gap = PACE_MEMORY / (watch->recent_packets + 1);
    watch->since += gap;
    watch->calm = was_idle && gap > IDLE_TIME ? 0 : MIN(watch->calm + gap, CALM_TIME);
    if (watch->calm < CALM_TIME) {
        watch->pause = 0;
    } else if (watch->pause && watch->since > PROBE_TIME) {
        float crawl = watch->packets_since * watch->pace_before / PROBE_TIME;
        float rtt = watch->pause + (PROBE_WINDOW - 1) * watch->pace_before;
        if (crawl < 1 / 3.0f && watch->packets_since > 1)
            anchor =
                (struct anchor){rtt, {log_feature(crawl), log_feature(watch->packets_since)}, true};
        watch->pause = 0;
    } else if (gap > MAX(PAUSE_GAPS * mean_gap, 1.25f * watch->long_gap) && gap < LONGEST_PAUSE) {
        watch->pace_before = mean_gap;
        watch->pause = gap;
        watch->since = watch->packets_since = 0;
    }
    watch->packets_since += step->segments;
    watch->recent_packets =
        step->segments + watch->recent_packets * PACE_MEMORY / (PACE_MEMORY + gap);
    watch->long_gap = MAX(watch->long_gap * (1 - gap / LONG_GAP_MEMORY), gap);
    return anchor;
}
