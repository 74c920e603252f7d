/* The link-wide histogram of the time from a data packet to its ACK. */
#pragma once
#include "common.h"

enum { HISTOGRAM_FIRST_BOUND_US = 128 };

/* Upper bounds, which are inclusive, run 128, 192, 256, 384, ... us. The last bin has none. */
STAGE int record_link_delay(uint32_t delay_us)
{
    uint64_t bin = 0;
    NO_UNROLL
    for (; bin < HISTOGRAM_BINS - 1; bin++)
        if (delay_us <= (2 + bin % 2) * (HISTOGRAM_FIRST_BOUND_US / 2) << bin / 2)
            break;
    struct counters *counters = cpu_counters();
    OPAQUE(bin);
    if (counters && bin < HISTOGRAM_BINS) {
        counters->link_delay[bin]++;
        counters->link_delay_sum_us += delay_us;
    }
    return 0;
}
