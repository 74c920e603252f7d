/* Measures a flow's rate over windows of one RTT (Carra et al., section 3.2). The controller writes
 * the RTT into the flow.
 *
 * A window runs from one packet to the first packet that comes an RTT or more later. For a bursty
 * flow, a window therefore holds a whole number of flights.
 */
#pragma once
#include "segment.h"

enum { RATE_SCALE = 16 * 1000 }; /* from bytes per microsecond to bytes_per_ms_x16 */
enum { ASSUMED_RTT_US = 100000 };

/* The least length of a window, or 0 if the rate is not measured. A verdict may depend on the rate,
 * so under a policy even a flow without an RTT has windows.
 */
INLINE uint32_t rate_window_us(uint32_t rtt_us)
{
    rtt_us &= ~RTT_IS_STEADY;
    return rtt_us || !SETTINGS.aqm ? rtt_us : ASSUMED_RTT_US;
}

/* Keeps a moving average of how fast the rate grows from one window to the next. A fall by more
 * than a fifth is a congestion response, so it is left out, and so is the rebound that follows it.
 */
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

/* Must be called before the segment is added to the flow's packet and byte counts. */
INLINE void measure_rate(const struct segment *segment, struct flow *own)
{
    uint32_t span_us = (uint32_t)segment->now_us - own->window_start_us;
    uint32_t rtt_us = LOAD(own->rtt_us), window_us = rate_window_us(rtt_us);
    if (own->data_packets) {
        if (!window_us || span_us < window_us)
            return;
        uint64_t bytes = (uint32_t)own->data_bytes - own->window_start_bytes;
        uint32_t rate = MIN(bytes * RATE_SCALE / span_us + 1, 0xffffffff);
        if (rtt_us & ~RTT_IS_STEADY) /* other windows hold no whole number of flights */
            measure_growth(own, rate, span_us);
        own->bytes_per_ms_x16 = rate;
    }
    own->window_start_us = segment->now_us;
    own->window_start_bytes = own->data_bytes;
}
