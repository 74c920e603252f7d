/* What limits a sender's rate. Each round trip is put down to one cause, and the cause that
 * accounts for the most time is reported.
 */
#pragma once
#include "collector/collector.h"
#include "core/common.h"

struct limit_watch {
    uint64_t round_start_us, spent_us[LIMITS];
    uint32_t next_seq, largest_length, rounds;
    uint32_t window; /* the latest receive window in bytes; UINT32_MAX if its scale is unknown */
    /* These are reset at the start of each round trip. */
    uint32_t bytes, least_window;
    bool ran_dry, has_resent;
};

/* `window_scale` is the receiver's shift plus 1, or 0 if that is unknown. */
void note_window(struct limit_watch *watch, const struct packet_event *ack, int window_scale);

/* `rtt_ms` may be NaN. */
void note_sending(struct limit_watch *watch, const struct packet_event *data, float rtt_ms);

enum limit main_limit(const struct limit_watch *watch);
