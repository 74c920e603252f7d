/* The state of each kind of clue's detector. clues.c runs them in turn. */
#pragma once
#include "core/segment.h"
#include "tracker.h"

enum { MILESTONES = 1024 };

/* retransmissions.c: when each stretch of sequence numbers first passed. */
struct sent_log {
    uint32_t seq[MILESTONES], time_us[MILESTONES];
    uint32_t count;
    uint32_t next_seq, resent_until, newest_tsval;
};

/* drains.c: how the receiver's timestamp clock, as echoed, lies against the sender's. */
struct echo_clock {
    uint64_t first_us;
    uint32_t first_tsval, first_tsecr;
    uint32_t prompt_lag;
    bool ticks_in_ms;
};

/* probe_rtt.c: the recent pace, and a pause that may be BBR's. */
struct pause_watch {
    float recent_packets, long_gap_us, pace_before_us;
    uint32_t calm_us, pause_us, since_us, packets_since;
};

/* Each returns an RTT in microseconds, or 0. */
uint32_t time_retransmission(struct sent_log *log, const struct arrival_event *arrival);
uint32_t time_drain(const struct echo_clock *clock, const struct arrival_event *arrival,
                    const struct arrival_event *previous);
uint32_t time_probe_rtt(struct pause_watch *watch, uint32_t gap_us, bool disturbed);

void follow_echo_clock(struct echo_clock *clock, const struct arrival_event *arrival,
                       const struct arrival_event *previous);

/* How long the sender had held its latest ACK when it sent this, or -1 if we cannot tell. */
int32_t held_ms(const struct echo_clock *clock, const struct arrival_event *arrival);
