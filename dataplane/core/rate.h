/* A flow's rate over its RTT (Carra et al., section 3.2), which the controller tells us.
 *
 * A window runs from one packet to the first that comes an RTT or more later. For a bursty flow
 * that is a whole number of flights.
 */
#pragma once
#include "segment.h"

enum { RATE_SCALE = 16 * 1000 }; /* from bytes per microsecond to bytes_per_ms_x16 */

/* A moving average of the steps between windows, leaving out each cut and the step after it. */
INLINE void measure_growth(struct flow *own, uint32_t rate, uint32_t span_us)
{
    uint32_t earlier = own->bytes_per_ms_x16;
    bool fell = rate < earlier - earlier / 5, rebounds = own->flags & FLOW_RATE_FELL;
    own->flags = (own->flags & ~FLOW_RATE_FELL) | (fell ? FLOW_RATE_FELL : 0);
    if (!earlier || fell || rebounds)
        return;
    uint64_t step = MAX(rate, earlier) - MIN(rate, earlier); /* eBPF divides only unsigned */
    int32_t share = MIN(step * (1000000 / 8) / span_us, 1 << 27);
    own->growth_per_s += (rate > earlier ? share : -share) - (own->growth_per_s >> 3);
    own->growth_per_s |= 1;
}

/* Before the segment is counted. */
INLINE void measure_rate(const struct segment *segment, struct flow *own)
{
    uint32_t span_us = (uint32_t)segment->now_us - own->window_start_us;
    uint32_t rtt_us = LOAD(own->rtt_us) & ~RTT_IS_STEADY;
    if (own->data_packets) {
        if (!rtt_us || span_us < rtt_us)
            return;
        uint64_t bytes = (uint32_t)own->data_bytes - own->window_start_bytes;
        uint32_t rate = MIN(bytes * RATE_SCALE / span_us + 1, 0xffffffff);
        measure_growth(own, rate, span_us);
        own->bytes_per_ms_x16 = rate;
    }
    own->window_start_us = segment->now_us;
    own->window_start_bytes = own->data_bytes;
}
