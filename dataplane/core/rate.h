/* A flow's rate over its RTT (Carra et al., section 3.2), which the controller tells us.
 *
 * A window runs from one packet to the first that comes an RTT or more later. For a bursty flow
 * that is a whole number of flights.
 */
#pragma once
#include "segment.h"

enum { RATE_SCALE = 16 * 1000 }; /* from bytes per microsecond to bytes_per_ms_x16 */

/* Before the segment is counted. */
INLINE void measure_rate(const struct segment *segment, struct flow *own)
{
    uint32_t span_us = (uint32_t)segment->now_us - own->window_start_us;
    uint32_t rtt_us = LOAD(own->rtt_us);
    if (own->data_packets) {
        if (!rtt_us || span_us < rtt_us)
            return;
        uint64_t bytes = (uint32_t)own->data_bytes - own->window_start_bytes;
        own->bytes_per_ms_x16 = MIN(bytes * RATE_SCALE / span_us + 1, 0xffffffff);
    }
    own->window_start_us = segment->now_us;
    own->window_start_bytes = own->data_bytes;
}
